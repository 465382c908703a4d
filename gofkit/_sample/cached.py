"""An attribute that is computed once, and that no test can replace for the tests after it."""

from functools import cached_property
from typing import NoReturn, TypeVar

T = TypeVar("T")


class computed_once(cached_property[T]):
    def __set__(self, instance: object, value: object) -> NoReturn:
        raise AttributeError(f"Sample.{self.attrname} is read-only. Assign to a name of your own.")
