"""Every known test: from entry points, and from the decorators."""

import threading
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from gofkit import hookspecs
from gofkit._edge import edge_test
from gofkit._errors import GofkitWarning, InputError, PluginError, suggestion
from gofkit._sample.sample import Sample
from gofkit._spec import SELECTIONS, Basis, GofTest

if TYPE_CHECKING:
    import pandas as pd

F = TypeVar("F", bound=Callable[..., Any])
Selection = str | GofTest | Iterable[str | GofTest]


class Registry:
    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("gofkit")
        self.manager.add_hookspecs(hookspecs)
        self.tests: dict[str, GofTest] = {}
        self.bases: dict[str, Basis] = {}
        self._sources: dict[str, str] = {}

    def load_entry_points(self) -> None:
        from importlib.metadata import entry_points

        for point in sorted(entry_points(group="gofkit")):
            source = f"the plugin {point.name!r} ({point.value})"
            try:
                known, plugin = len(self.tests), point.load()
                items = self._collect(plugin, f"{point.name}={point.value}")
                if len(self.tests) == known and not self.manager.get_hookcallers(plugin):
                    raise PluginError("It has no hook. Mark each with @gofkit.hookimpl.")
            except Exception as error:
                message = f"Skipped {source}, which failed to load: {type(error).__name__}: {error}"
                warnings.warn(message, GofkitWarning, stacklevel=2)
                continue
            for item in items:
                self.add(item, source)

    def _collect(self, plugin: object, name: str) -> list[GofTest | Basis]:
        """Register a plugin and call its hooks alone, so that its failure spares the others."""
        items: list[GofTest | Basis] = []
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
            others = [other for other in self.manager.get_plugins() if other is not plugin]
            for hook, kind in (("gofkit_bases", Basis), ("gofkit_tests", GofTest)):
                for returned in self.manager.subset_hook_caller(hook, others)():
                    if not all(isinstance(item, kind) for item in returned):
                        raise PluginError(f"{hook} must return a list of gofkit.{kind.__name__}.")
                    items += returned
        except Exception:
            if self.manager.has_plugin(name):
                self.manager.unregister(name=name)
            raise
        return items

    def add(self, item: GofTest | Basis, source: str, replace: bool = False) -> None:
        test = edge_test(item) if isinstance(item, Basis) else item
        if test.name in self.tests and not replace:
            raise PluginError(
                f"The test name {test.name!r} is taken twice: by {self._sources[test.name]} and by "
                f"{source}. Rename or remove one. A decorator can pass replace=True."
            )
        if test.name != test.family and any(t.family == test.name for t in self.tests.values()):
            raise PluginError(f"{source} names a test {test.name!r}, like a family. Rename it.")
        self.tests[test.name], self._sources[test.name] = test, source
        if isinstance(item, Basis):
            self.bases[item.name] = item

    def ordered(self) -> list[GofTest]:
        """The verdict first, then family by family."""
        families = list(dict.fromkeys(test.family for test in self.tests.values()))
        return sorted(
            self.tests.values(),
            key=lambda test: ("diagnosis" not in test.provides, families.index(test.family)),
        )

    def find(self, name: str) -> GofTest:
        if name not in self.tests:
            raise InputError(f"There is no test {name!r}. {suggestion(name, self.tests)}")
        return self.tests[name]

    def basis(self, basis: str | Callable[..., Any]) -> Basis:
        if callable(basis):
            return Basis("custom", basis)
        if not isinstance(basis, str) or basis not in self.bases:
            raise InputError(f"basis={basis!r} is unknown. {suggestion(basis, self.bases)}")
        return self.bases[basis]

    def provider(self, detail: str) -> GofTest | None:
        """The test that can add this entry to its details; a default test if there is one."""
        able = [test for test in self.tests.values() if detail in test.provides]
        return min(able, key=lambda test: not test.default, default=None)

    def check_selection(self, selection: Any) -> list[str | GofTest]:
        """The selection as a list of known words and tests."""
        single = isinstance(selection, str) or not isinstance(selection, Iterable)
        words = [selection] if single else list(selection)
        known = [*SELECTIONS, *self.tests, *(test.family for test in self.tests.values())]
        for word in words:
            if not isinstance(word, GofTest) and not (isinstance(word, str) and word in known):
                raise InputError(
                    f"tests: there is no test or family {word!r}. {suggestion(word, known)}"
                )
        return words

    def select(self, selection: Selection, sample: Sample) -> list[tuple[GofTest, bool]]:
        """The chosen tests, each with whether it was asked for by name."""
        chosen: dict[str, tuple[GofTest, bool]] = {}
        for word in self.check_selection(selection):
            if isinstance(word, GofTest):
                chosen[word.name] = (word, True)
            elif word in self.tests:
                chosen[word] = (self.tests[word], True)
            else:
                for test in self._members(word, sample):
                    chosen.setdefault(test.name, (test, False))
        if not chosen:
            raise InputError("tests selects nothing. Name a test, or pass 'default'.")
        return list(chosen.values())

    def _members(self, word: str, sample: Sample) -> list[GofTest]:
        tests = self.ordered()
        if word == "all":
            return tests
        if word == "fast":
            return [test for test in tests if test.cost == "fast"]
        if word == "default":
            return [t for t in tests if (t.default(sample) if callable(t.default) else t.default)]
        return [test for test in tests if test.family == word]


_registry: Registry | None = None
# Re-entrant, because a plugin may use the decorators while it is being imported.
_loading = threading.RLock()


def registry() -> Registry:
    """The registry of this process. Entry points load on first use."""
    global _registry
    with _loading:
        if _registry is None:
            _registry = Registry()
            try:
                _registry.load_entry_points()
            except BaseException:
                _registry = None
                raise
        return _registry


def _decorator(make: Callable[[Any], GofTest | Basis], replace: bool) -> Callable[[F], F]:
    def register(function: F) -> F:
        name = getattr(function, "__qualname__", repr(function))
        source = f"the function {getattr(function, '__module__', '')}.{name}"
        registry().add(make(function), source, replace)
        return function

    return register


def _require_name(name: object, decorator: str) -> None:
    if callable(name):
        raise PluginError(f'{decorator} needs a name: write @gofkit.{decorator}("my_name").')


def register_test(name: str, *, replace: bool = False, **declarations: Any) -> Callable[[F], F]:
    """Register a function of a `Sample` as a test. `declarations` are fields of `GofTest`."""
    _require_name(name, "register_test")
    return _decorator(lambda function: GofTest(name, function, **declarations), replace)


def register_basis(name: str, *, purpose: str = "", replace: bool = False) -> Callable[[F], F]:
    """Register a function of the bins' mean probabilities, which adds the test "edge_<name>"."""
    _require_name(name, "register_basis")
    return _decorator(lambda function: Basis(name, function, purpose=purpose), replace)


def list_tests() -> "pd.DataFrame":
    """One row per registered test: name, family, needs, cost, limit, citation and purpose."""
    import pandas as pd

    columns = ["name", "family", "needs", "cost", "limit", "citation", "purpose"]
    rows = [[getattr(test, column) for column in columns] for test in registry().ordered()]
    return pd.DataFrame(rows, columns=columns).astype({"limit": "Int64"})
