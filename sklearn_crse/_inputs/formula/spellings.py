"""What to write in place of R's and fixest's spellings. No advice is for another function."""

from sklearn_crse._inputs.formula.tokens import Kind, Tokens, every_level

_CATEGORY = "For a category write C(x), and for its reference C(x, Treatment('West'))"
_SHIFT = (
    "For a lag, a lead or a difference, make a column within each unit, as with "
    "data.groupby('id')['x'].shift(), and pass missing='drop'"
)
_STEPWISE = "There are no stepwise formulas. Fit one model for each formula"
_SEVERAL = "Write a list, as [1, 2]. For several outcomes, fit one model for each"
_SPELT = {
    ("factor", "as.factor", "as.character", "relevel", "ref"): _CATEGORY,
    ("c", "cbind"): _SEVERAL,
    ("seq",): "Write range(1, 4) for 1, 2 and 3",
    ("offset",): (
        "ClusteredPoisson takes exposure='size' for offset(log(size)). In a linear model, take "
        "the offset from the outcome, as I(y - z)"
    ),
    ("lag", "lead", "l", "f", "d", "diff", "shift"): _SHIFT,
    ("sw", "sw0", "csw", "csw0", "mvsw"): _STEPWISE,
    ("interaction",): "Write a:b between regressors, and a^b between effects",
    ("ifelse", "if_else", "fifelse"): "Write np.where(condition, a, b)",
    ("as.numeric", "as.double"): "Write x.astype(float)",
    ("as.integer",): "Write x.astype(int)",
    ("is.na",): "Make it a column of the data, as with data['x'].isna()",
    ("pmax",): "Write np.maximum(a, b)",
    ("pmin",): "Write np.minimum(a, b)",
    ("ceiling",): "Write np.ceil(x)",
    ("asinh",): "Write np.arcsinh(x)",
    ("mean",): "Write x.mean(), or center(x) for x less its mean",
    ("sd",): "Write x.std(), or scale(x) for x in standard units",
    ("centre",): "Did you mean 'center'?",
    ("cut",): "Make it a column of the data, as with pandas.cut",
    ("bin",): "Write i(x, bin={'low': [1, 2]})",
    ("exp10",): "Write I(10**x)",
}
ADVICE = {name: advice for names, advice in _SPELT.items() for name in names}
CONSTANTS = {"TRUE": "True", "T": "True", "FALSE": "False", "F": "False", "NULL": "None"}
CONSTANTS |= {"Inf": "np.inf", "inf": "np.inf", "pi": "np.pi"}
_SIGNS = {
    "%in%": "Write x.isin([1, 2]) for x %in% c(1, 2)",
    "&&": "Write I((a > 0) & (b > 0)) for R's &&",
    "||": "Write I((a > 0) | (b > 0)) for R's ||",
    "!": "Write I(x == 0) for R's !x",
    "$": "Name a column alone, without its table. Put a name that has a $ in backticks",
}


def advise_on_signs(tokens: Tokens) -> str:
    """The advice for the first of R's spellings in code that is not Python; empty for none."""
    for level in every_level(tokens):
        for j, token in enumerate(level):
            if token.operator in _SIGNS:
                return _SIGNS[token.text]
            if token.kind is Kind.WORD and "." in token.text and token.text in ADVICE:
                return ADVICE[token.text]
            if token.operator == ":" and 0 < j < len(level) - 1 and level[j - 1].text.isdecimal():
                return "Write a list for R's 1:3, as [1, 2, 3] or range(1, 4)"
    return ""
