"""Influenza A(H3N2) in Tecumseh, Michigan, from the serosurvey of Monto and colleagues."""

from targets._survey import Survey

# Households of each size with 0, 1, 2, ... members infected. 1977-78 and 1980-81 pooled, as tabulated by
# Addy, Longini and Haber, Biometrics 47:961 (1991).
POOLED = Survey.from_final_sizes(
    {1: (110, 23), 2: (149, 27, 13), 3: (72, 23, 6, 7), 4: (60, 20, 16, 8, 2), 5: (13, 9, 5, 2, 1, 1)}
)

# Haber, Longini and Cotsonis, Biometrics 44:163 (1988), table 1: their households, and estimates with standard errors.
HABER = Survey.from_final_sizes({1: (65, 13), 2: (88, 14, 4), 3: (27, 15, 4, 4), 4: (22, 9, 9, 3, 1)})
HABER_COMMUNITY_RISK = (0.140, 0.015)
HABER_SECONDARY_ATTACK_RATE = (0.155, 0.035)
