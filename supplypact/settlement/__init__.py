"""The stored contract, the firms' books, and the ledger."""
