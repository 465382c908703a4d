"""The kinds of design on which a case can be compared. The designs themselves ship with gofkit."""


def training(design):
    return design.training


def logit(design):
    return design.training and design.link == "logit"


def holdout(design):
    return not design.training


def everywhere(design):
    return True
