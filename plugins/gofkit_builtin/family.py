"""Lets each built-in test be declared above its function."""

from collections.abc import Callable
from typing import Any, TypeVar

from gofkit import GofTest, Result

Function = TypeVar("Function", bound=Callable[..., Result])


class Family(list[GofTest]):
    """Some tests, with the arguments of `GofTest` that most of them share."""

    def __init__(self, family: str, **shared: Any) -> None:
        self._shared = {"family": family, **shared}

    def add(self, purpose: str, **own: Any) -> Callable[[Function], Function]:
        def declare(function: Function) -> Function:
            self.append(GofTest(function.__name__, function, purpose=purpose, **self._shared | own))
            return function

        return declare
