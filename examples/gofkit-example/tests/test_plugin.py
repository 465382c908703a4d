from pathlib import Path

import gofkit

R_CODE = """
if (!exists("fit", inherits = FALSE)) fit <- glm(y ~ 0 + offset(qlogis(p)), binomial)
larger <- update(fit, . ~ . + I(qlogis(p)^2))
rao <- anova(fit, larger, test = "Rao")[2, ]
c(rao$Rao, rao$Df, rao[["Pr(>Chi)"]])
"""


def test_keeps_the_contract():
    gofkit.testing.check_test("squared_logit")


def test_agrees_with_r():
    record = Path(__file__).with_name("r_answers.json")
    gofkit.testing.check_against_r("squared_logit", R_CODE, record=record)


def test_the_basis_keeps_the_contract():
    gofkit.testing.check_test("edge_tails")
