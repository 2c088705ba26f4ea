"""How far EM is from its limit, and how well the data fix that limit.

All of it comes from the Jacobian J of EM's map F = s̄∘T, and so needs only the two maps. Near a
fixed point, EM shrinks the distance to it by J in each step. Hence:

- J's largest eigenvalue is EM's rate. At 1, the model is not identified; above 1 lies a saddle.
- The fixed point is (I − J)⁻¹ h away, where h = F(s) − s. That is Newton's step.
- The rows' own noise reaches the fixed point through (I − J)⁻¹, which gives standard errors.
"""
