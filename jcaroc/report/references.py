"""The works that a methods paragraph may cite, by the words with which it cites them."""

WORKS = {
    "Li et al. 2021": "Li Z, Huang Y, Patil D, Sanda MG (2021). Covariate adjustment in continuous biomarker "
    "assessment. arXiv 2104.10021.",
    "Li et al. 2023": "Li Z, Huang Y, Patil D, Rubin M, Sanda MG (2023). Covariate-specific evaluation of continuous "
    "biomarker. Statistics in Medicine 42, 953–969.",
    "Huang 2002": "Huang Y (2002). Calibration regression of censored lifetime medical cost. JASA 97, 318–327.",
    "Huang 2017": "Huang Y (2017). Restoration of monotonicity respecting in dynamic regression. JASA 112, 613–622.",
    "Janes and Pepe 2009": "Janes H, Pepe MS (2009). Adjusting for covariate effects on classification accuracy using "
    "the covariate-adjusted receiver operating characteristic curve. Biometrika 96, 371–382.",
    "Gutenbrunner et al. 1993": "Gutenbrunner C, Jurečková J, Koenker R, Portnoy S (1993). Tests of linear hypotheses "
    "based on regression rank scores. Journal of Nonparametric Statistics 2, 307–331.",
    "Bell and McCaffrey 2002": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression "
    "with multi-stage samples. Survey Methodology 28, 169–181.",
    "Korn and Graubard 1998": "Korn EL, Graubard BI (1998). Confidence intervals for proportions with small expected "
    "number of positive counts estimated from survey data. Survey Methodology 24, 193–201.",
    "Robins et al. 1994": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression coefficients when some "
    "regressors are not always observed. JASA 89, 846–866.",
    "Blanche et al. 2013": "Blanche P, Dartigues JF, Jacqmin-Gadda H (2013). Estimating and comparing time-dependent "
    "areas under receiver operating characteristic curves for censored event times with competing risks. Statistics "
    "in Medicine 32, 5381–5397.",
    "Vickers and Elkin 2006": "Vickers AJ, Elkin EB (2006). Decision curve analysis. Medical Decision Making 26, "
    "565–574.",
    "Pepe and Cai 2004": "Pepe MS, Cai T (2004). The analysis of placement values for evaluating discriminatory "
    "measures. Biometrics 60, 528–535.",
    "Dodd and Pepe 2003": "Dodd LE, Pepe MS (2003). Semiparametric regression for the area under the receiver "
    "operating characteristic curve. JASA 98, 409–417.",
    "Efron 2014": "Efron B (2014). Estimation and accuracy after model selection. JASA 109, 991–1007.",
    "Newcombe 1998": "Newcombe RG (1998). Interval estimation for the difference between independent proportions. "
    "Statistics in Medicine 17, 873–890.",
    "Westfall and Young 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley.",
    "Benjamini and Hochberg 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. JRSS B 57, "
    "289–300.",
    "Firth 1993": "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38.",
    "Tibshirani 1996": "Tibshirani R (1996). Regression shrinkage and selection via the lasso. Journal of the Royal "
    "Statistical Society B 58, 267–288.",
    "Ambroise and McLachlan 2002": "Ambroise C, McLachlan GJ (2002). Selection bias in gene extraction on the basis of "
    "microarray gene-expression data. PNAS 99, 6562–6566.",
    "Pepe et al. 2013": "Pepe MS, Kerr KF, Longton G, Wang Z (2013). Testing for improvement in prediction model "
    "performance. Statistics in Medicine 32, 1467–1482.",
    "Boos 1992": "Boos DD (1992). On generalized score tests. The American Statistician 46, 327–333.",
    "Owen 1988": "Owen AB (1988). Empirical likelihood ratio confidence intervals for a single functional. "
    "Biometrika 75, 237–249.",
    "Jiang and Zhang 2009": "Jiang W, Zhang CH (2009). General maximum likelihood empirical Bayes estimation of "
    "normal means. Annals of Statistics 37, 1647–1684.",
    "Donner and Zou 2012": "Donner A, Zou GY (2012). Closed-form confidence intervals for functions of the normal mean "
    "and standard deviation. Statistical Methods in Medical Research 21, 347–359.",
    "Bonett and Price 2012": "Bonett DG, Price RM (2012). Adjusted Wald confidence interval for a difference of "
    "binomial proportions based on paired data. Journal of Educational and Behavioral Statistics 37, 479–488.",
}


def cited_in(text: str) -> list[str]:
    return [WORKS[key] for key in sorted(WORKS) if key in text]
