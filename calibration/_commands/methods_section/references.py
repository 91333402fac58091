"""The works that a Methods section may cite, each under the words that cite it."""

REFERENCES = {
    "Addy et al. 1991": "Addy CL, Longini IM, Haber M (1991). A generalized stochastic model for the analysis of "
    "infectious disease final size data. Biometrics, pages 961-974.",
    "Andrieu and Roberts 2009": "Andrieu C, Roberts GO (2009). The pseudo-marginal approach for efficient Monte Carlo "
    "computations. Annals of Statistics 37:697-725.",
    "Ball 1986": "Ball F (1986). A unified approach to the distribution of total size and total area under the "
    "trajectory of infectives in epidemic models. Advances in Applied Probability 18:289-310.",
    "Beaumont et al. 2002": "Beaumont MA, Zhang W, Balding DJ (2002). Approximate Bayesian computation in population "
    "genetics. Genetics 162:2025-2035.",
    "Beaumont et al. 2009": "Beaumont MA, Cornuet JM, Marin JM, Robert CP (2009). Adaptive approximate Bayesian "
    "computation. Biometrika 96:983-990.",
    "Binder 1983": "Binder DA (1983). On the variances of asymptotically normal estimators from complex surveys. "
    "International Statistical Review 51:279-292.",
    "Del Moral et al. 2006": "Del Moral P, Doucet A, Jasra A (2006). Sequential Monte Carlo samplers. Journal of the "
    "Royal Statistical Society B 68:411-436.",
    "Fearnhead and Prangle 2012": "Fearnhead P, Prangle D (2012). Constructing summary statistics for approximate "
    "Bayesian computation: semi-automatic approximate Bayesian computation. Journal of the Royal Statistical Society "
    "B 74:419-474.",
    "Gordon et al. 1993": "Gordon NJ, Salmond DJ, Smith AFM (1993). Novel approach to nonlinear/non-Gaussian Bayesian "
    "state estimation. IEE Proceedings F 140:107-113.",
    "Ionides et al. 2017": "Ionides EL, Breto C, Park J, Smith RA, King AA (2017). Monte Carlo profile confidence "
    "intervals for dynamic systems. Journal of the Royal Society Interface 14:20170126.",
    "Kisjes et al. 2014": "Kisjes KH, Duintjer Tebbens RJ, Wallace GS, et al. (2014). Individual-based modeling of "
    "potential poliovirus transmission in connected religious communities in North America with low uptake of "
    "vaccination. Journal of Infectious Diseases 210(S1):S424-S433.",
    "Klinger et al. 2018": "Klinger E, Rickert D, Hasenauer J (2018). pyABC: distributed, likelihood-free inference. "
    "Bioinformatics 34:3591-3593.",
    "Meng and Wong 1996": "Meng XL, Wong WH (1996). Simulating ratios of normalizing constants via a simple identity: "
    "a theoretical exploration. Statistica Sinica 6:831-860.",
    "Muench 1959": "Muench H (1959). Catalytic Models in Epidemiology. Harvard University Press.",
    "Papamakarios et al. 2019": "Papamakarios G, Sterratt DC, Murray I (2019). Sequential neural likelihood: fast "
    "likelihood-free inference with autoregressive flows. Proceedings of Machine Learning Research 89:837-848.",
    "Prangle 2017": "Prangle D (2017). Adapting the ABC distance function. Bayesian Analysis 12:289-309.",
    "Rao and Scott 1984": "Rao JNK, Scott AJ (1984). On chi-squared tests for multiway contingency tables with cell "
    "proportions estimated from survey data. Annals of Statistics 12:46-60.",
    "Waites et al. 2022": "Waites W, Pearson CAB, Gaskell KM, et al. (2022). Transmission dynamics of SARS-CoV-2 in a "
    "strictly-Orthodox Jewish community in the UK. Scientific Reports 12:8550.",
    "Wilkinson 2013": "Wilkinson RD (2013). Approximate Bayesian computation (ABC) gives exact results under the "
    "assumption of model error. Statistical Applications in Genetics and Molecular Biology 12:129-141.",
    "Wilks 1938": "Wilks SS (1938). The large-sample distribution of the likelihood ratio for testing composite "
    "hypotheses. Annals of Mathematical Statistics 9:60-62.",
    "Williams and Savitsky 2021": "Williams MR, Savitsky TD (2021). Uncertainty estimation for pseudo-Bayesian "
    "inference under complex sampling. International Statistical Review 89:72-107.",
}


def cited_in(text: str) -> list[str]:
    """Each citation follows an opening bracket, a semicolon or "after", which tells "Prangle" from its co-author."""
    return [
        reference
        for citation, reference in REFERENCES.items()
        if any(f"{start}{citation}" in text for start in ("(", "; ", "after "))
    ]
