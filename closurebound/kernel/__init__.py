"""The trusted kernel: values in, decisions out. No I/O, no clock, no randomness.

Read it in this order: canonical, graph, commitment, profile, effect, pattern, clause, policy,
budget, grant, witness, admission, fence, diff. The gateway and its receivers also share definition,
jwk, jws and replies.
"""
