"""Every known test: from entry points, and from the decorators."""

import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import pluggy

from gofkit import hookspecs
from gofkit._engines.edge import edge_test
from gofkit._sample.sample import Sample
from gofkit._types.spec import SELECTIONS, Basis, GofTest, parameters_of
from gofkit._utils.errors import GofkitWarning, InputError, PluginError, suggestion
from gofkit._utils.extras import pd

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

F = TypeVar("F", bound=Callable[..., Any])
# Whether a decorator registered a test, and the words that name what did.
Source = tuple[bool, str]
Selection = str | GofTest | Iterable[str | GofTest]


def _is_own(point: "EntryPoint") -> bool:
    return point.dist is not None and point.dist.name == "gofkit"


def _is_being_imported(module: str) -> bool:
    spec = getattr(sys.modules.get(module), "__spec__", None)
    return bool(getattr(spec, "_initializing", False))


def _letters(name: object) -> str:
    return re.sub("[^a-z]", "", str(name).lower())


class Registry:
    def __init__(self) -> None:
        self.manager = pluggy.PluginManager("gofkit")
        self.manager.add_hookspecs(hookspecs)
        self.tests: dict[str, GofTest] = {}
        self.bases: dict[str, Basis] = {}
        self.loading = False
        self.waiting: list[EntryPoint] = []
        self._sources: dict[str, Source] = {}
        self._additions = 0
        # The names of the tests that outside plugins offer through their hooks.
        self._outside_tests: set[str] = set()
        # Modules that used a decorator while they were being imported.
        self._self_registered: set[str] = set()
        # Names that were registered with replace=True before there was anything to replace.
        self._claimed: set[str] = set()

    def load_entry_points(self) -> None:
        """gofkit's own load first, so that others can replace their tests and are asked first."""
        from importlib.metadata import entry_points

        self.waiting = sorted(entry_points(group="gofkit"), key=lambda p: (not _is_own(p), p))
        self.load_waiting()

    def load_waiting(self) -> None:
        points, self.waiting, self.loading = self.waiting, [], True
        try:
            self._load(points)
        finally:
            self.loading = bool(self.waiting)

    def _load(self, points: list["EntryPoint"]) -> None:
        for point in points:
            if _is_being_imported(point.module):
                # Its decorators brought us here before its hooks exist.
                self.waiting.append(point)
                self._self_registered.add(point.module)
                continue
            source = f"the plugin {point.name!r} ({point.value})"
            try:
                known, plugin = self._additions, point.load()
                items = self._collect(plugin, f"{point.name}={point.value}")
                decorated = self._additions > known or point.module in self._self_registered
                if not decorated and not self.manager.get_hookcallers(plugin):
                    raise PluginError("It has no hook. Mark each with @gofkit.hookimpl.")
            except Exception as error:
                message = f"Skipped {source}, which failed to load: {type(error).__name__}: {error}"
                warnings.warn(message, GofkitWarning, stacklevel=2)
                continue
            names = [self.add(item, (False, source)).name for item in items]
            if names and not _is_own(point):
                self._outside_tests.update(names)

    def _collect(self, plugin: object, name: str) -> list[GofTest | Basis]:
        """Register a plugin and call its hooks alone, so that its failure spares the others."""
        items: list[GofTest | Basis] = []
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
            for hook, kind in (("gofkit_bases", Basis), ("gofkit_tests", GofTest)):
                for returned in self._caller(hook, plugin)():
                    returned = list(returned)  # A hook may yield them.
                    if not all(isinstance(item, kind) for item in returned):
                        raise PluginError(f"{hook} must return a list of gofkit.{kind.__name__}.")
                    items += returned
        except Exception:
            if self.manager.has_plugin(name):
                self.manager.unregister(name=name)
            raise
        return items

    def add(self, item: GofTest | Basis, source: Source, replace: bool = False) -> GofTest:
        test = edge_test(item) if isinstance(item, Basis) else item
        self._additions += 1
        if replace and test.name not in self.tests and self.loading:
            self._claimed.add(test.name)
        elif not replace and test.name in self._claimed:
            self._claimed.remove(test.name)
            return test
        if test.name in self.tests and not replace:
            # Whichever was loaded first, a plugin is named before a decorated function.
            (_, first), (_, second) = sorted([self._sources[test.name], source])
            raise PluginError(
                f"The test name {test.name!r} is taken twice: by {first} and by "
                f"{second}. Rename or remove one. A decorator can pass replace=True."
            )
        if test.name != test.family and any(t.family == test.name for t in self.tests.values()):
            raise PluginError(f"{source[1]} names a test {test.name!r}, like a family. Rename it.")
        self.tests[test.name], self._sources[test.name] = test, source
        if isinstance(item, Basis):
            self.bases[item.name] = item
        return test

    def callers(self, hook: str) -> list[tuple[str, Callable[..., Any]]]:
        """A caller of this hook for each plugin that has it, in the order of their calls."""
        found = getattr(self.manager.hook, hook).get_hookimpls()
        return [(own.plugin_name, self._caller(hook, own.plugin)) for own in reversed(found)]

    def _caller(self, hook: str, plugin: object) -> Callable[..., Any]:
        """It calls this plugin alone."""
        return self.manager.subset_hook_caller(hook, self.manager.get_plugins() - {plugin})

    def ordered(self) -> list[GofTest]:
        """The verdict first, then family by family."""
        families = list(dict.fromkeys(test.family for test in self.tests.values()))
        by_family = sorted(self.tests.values(), key=lambda test: families.index(test.family))
        return sorted(by_family, key=lambda test: "diagnosis" not in test.provides)

    def find(self, name: str) -> GofTest:
        if name not in self.tests:
            raise InputError(f"There is no test {name!r}. {self._hint(name, self.tests)}")
        return self.tests[name]

    def _hint(self, word: object, known: Iterable[str]) -> str:
        """The tests that another program calls by this name, or else the nearest known name."""
        meant = [t for t in self.tests.values() if _letters(word) in map(_letters, t.other_names)]
        if not meant:
            return suggestion(word, known)
        hint = f"Did you mean {' or '.join(repr(test.name) for test in meant)}?"
        if any("binning" in parameters_of(test) for test in meant):
            hint += " For the bins of Stata or SAS, set binning to 'stata' or 'sas'."
        return hint

    def basis(self, basis: str | Callable[..., Any]) -> Basis:
        if callable(basis):
            return Basis("custom", basis)
        if not isinstance(basis, str) or basis not in self.bases:
            raise InputError(f"basis={basis!r} is unknown. {suggestion(basis, self.bases)}")
        return self.bases[basis]

    def provider(self, detail: str) -> GofTest | None:
        """The test that supplies this detail. Default tests are preferred, then outside ones."""
        able = [test for test in self.tests.values() if detail in test.provides]
        able.sort(key=lambda test: (not test.default, test.name not in self._outside_tests))
        return able[0] if able else None

    def check_selection(self, selection: Any) -> list[str | GofTest]:
        """The selection as a list of known words and tests."""
        single = isinstance(selection, str) or not isinstance(selection, Iterable)
        words = [selection] if single else list(selection)
        known = [*SELECTIONS, *self.tests, *(test.family for test in self.tests.values())]
        for word in words:
            if not isinstance(word, GofTest) and not (isinstance(word, str) and word in known):
                hint = self._hint(word, known)
                raise InputError(f"tests: there is no test or family {word!r}. {hint}")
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
        if word == "fast":
            return [test for test in tests if test.cost == "fast"]
        if word == "default":
            return [t for t in tests if (t.default(sample) if callable(t.default) else t.default)]
        return [test for test in tests if word in ("all", test.family)]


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
        elif _registry.waiting:
            _registry.load_waiting()
        return _registry


def _decorator(
    called: str, kind: Callable[..., GofTest | Basis], name: str, replace: bool, **declarations: Any
) -> Callable[[F], F]:
    if callable(name):
        raise PluginError(f'{called} needs a name: write @gofkit.{called}("my_name").')

    def register(function: F) -> F:
        own_name = getattr(function, "__qualname__", repr(function))
        source = f"the function {getattr(function, '__module__', '')}.{own_name}"
        registry().add(kind(name, function, **declarations), (True, source), replace)
        return function

    return register


def register_test(name: str, *, replace: bool = False, **declarations: Any) -> Callable[[F], F]:
    """Make a decorator that registers a function as a test.

    The function takes a `Sample` and returns a `Result`. Its keyword parameters become the test's
    options, and its docstring becomes the test's documentation.

    Parameters
    ----------
    name : str
        The name by which `run` and `simulate` select the test.
    replace : bool, default False
        Whether to replace a test that has this name already, as when a notebook's cell runs again.
    **declarations
        The keyword parameters of `GofTest`, such as `needs`, `supports` and `purpose`.

    Returns
    -------
    callable
        The decorator. It returns the function unchanged.

    Raises
    ------
    PluginError
        If the name is taken or invalid, or a declaration has an unknown value.

    See Also
    --------
    GofTest : The declarations.
    gofkit.testing.check_test : Check that a test keeps the contract.

    Examples
    --------
    >>> import gofkit
    >>> from gofkit.toolkit import normal_result
    >>> @gofkit.register_test("level", needs=["holdout"], replace=True)
    ... def level(sample):
    ...     return normal_result(sample.residual.sum() / sample.variance.sum() ** 0.5)
    >>> report = gofkit.run(y=[30, 70], trials=[100, 100], p=[0.2, 0.6], tests="level")
    >>> round(report["level"].pvalue, 4)
    0.0016
    """
    return _decorator("register_test", GofTest, name, replace, **declarations)


def register_basis(
    name: str, *, purpose: str = "", citation: str = "", replace: bool = False
) -> Callable[[F], F]:
    """Make a decorator that registers a function as a basis for EDGE.

    The function takes the mean prediction of each bin, and returns one column for each shape of
    miscalibration to look for. This adds the test ``edge_<name>``.

    Parameters
    ----------
    name : str
        The name by which `edge`, `power` and `sample_size` select the basis.
    purpose : str, default ""
        One line on what the shapes detect.
    citation : str, default ""
        The source of the shapes. Without it the test cites the EDGE paper.
    replace : bool, default False
        Whether to replace a basis that has this name already.

    Returns
    -------
    callable
        The decorator. It returns the function unchanged.

    Raises
    ------
    PluginError
        If the name is taken or invalid.

    See Also
    --------
    Basis : What the function must return.

    Examples
    --------
    >>> import gofkit
    >>> import statsmodels.formula.api as smf
    >>> @gofkit.register_basis("bowl", replace=True)
    ... def bowl(mean_p):
    ...     return mean_p * (1 - mean_p)
    >>> fit = smf.logit("y ~ dose", gofkit.datasets.load_beetle()).fit(disp=0)
    >>> round(gofkit.edge(fit, basis="bowl").pvalue, 3)
    0.003
    """
    return _decorator("register_basis", Basis, name, replace, purpose=purpose, citation=citation)


def list_tests() -> "pd.DataFrame":
    """List the registered tests, those of plugins included.

    Returns
    -------
    pandas.DataFrame
        One row for each test, with the overall test first and then family by family. The columns
        are `name`, `family`, `needs`, `cost`, `limit`, `citation` and `purpose`.

    See Also
    --------
    GofTest : The meaning of each column.

    Examples
    --------
    >>> import gofkit
    >>> tests = gofkit.list_tests().set_index("name")
    >>> tests.loc["stukel", "citation"]
    'Stukel (1988)'
    """
    columns = ["name", "family", "needs", "cost", "limit", "citation", "purpose"]
    rows = [[getattr(test, column) for column in columns] for test in registry().ordered()]
    return pd.DataFrame(rows, columns=columns).astype({"limit": "Int64"})
