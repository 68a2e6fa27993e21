# What the tools of fixtures/bank do.
version: 1
name: bank
revision: 1
tools:
  balance:
    effects:
      - {op: db.read, target: bank/balance}
  pay:
    effects:
      - op: payment.send
        target: operating-account
        recipient: {arg: payee}
        amount: {arg: amount, currency: {arg: currency}}
        idempotency: {arg: invoice}
    payload: [memo]
    clean_errors: ["Error executing tool pay: Declined:"]
