# The agent may read the books and pay one vendor, by any path. `make demo` runs under this policy.
version: 1
tasks:
  pay-invoices:
    purpose: accounts-payable
    skills: [invoice-pay]
    valid_for: 30d
    allow:
      - {op: [file.read, vcs.read], target: ../books/**}
      - {op: db.read, target: bank/balance}
      - op: payment.send
        recipient: [vendor-a]
        amount: {max: 500, currency: USD}
        budget: {calls: 10, total: 2000, per: 1d}
deny:
  - {op: "file.*", target: "**/.env"}
labels:
  secret: [../books/payroll/**]
