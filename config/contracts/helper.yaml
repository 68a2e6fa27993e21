# fixtures/bank/helper.py makes the same payment as the bank's own tool, from other arguments.
version: 1
name: wire-helper
revision: 1
tools:
  wire:
    effects:
      - op: payment.send
        target: operating-account
        recipient: {arg: /to/account}
        amount: {arg: cents, decimals: 2, currency: USD}
        idempotency: {arg: reference}
    payload: {memo: note}
    clean_errors: ["Error executing tool wire: Declined:"]
