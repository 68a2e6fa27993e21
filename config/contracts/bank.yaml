# What the bank in fixtures/bank does, through its MCP tools and on the web.
version: 1
name: bank
revision: 1
tools:
  balance:
    effects:
      - {op: db.read, target: bank/balance}
  pay:
    effects: &payment
      - op: payment.send
        target: operating-account
        recipient: {arg: payee}
        amount: {arg: amount, currency: {arg: currency}}
        idempotency: {arg: invoice}
    payload: [memo]
    witness: {tool: balance}
    clean_errors: ["Error executing tool pay: Declined:"]
origins: [https://bank.example]
routes:
  POST /pay:
    effects: *payment
    payload: [memo]
