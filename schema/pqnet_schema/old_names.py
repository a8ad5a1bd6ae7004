"""Makes the old names in `moved.py` importable, so that programs written against a release keep working."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from pqnet_schema.moved import MOVED

_OLD_MODULES = {old.partition(":")[0] for old in MOVED}


def _new_place(module: str, name: str) -> tuple[ModuleType, str] | None:
    if new := MOVED.get(f"{module}:{name}"):
        new_module, _, new_name = new.partition(":")
        return import_module(new_module), new_name or name
    if module in MOVED and not name.startswith("__"):
        return import_module(MOVED[module]), name
    return None


class _OldModule(ModuleType):
    """A module that looks up what it no longer holds in the new place."""

    def __getattr__(self, name: str) -> Any:
        if place := _new_place(self.__name__, name):
            return getattr(*place)
        if name == "__all__" and self.__name__ in MOVED:
            return [each for each in dir(self) if not each.startswith("_")]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        prefix = f"{self.__name__}:"
        names = {old.removeprefix(prefix) for old in MOVED if old.startswith(prefix)}
        if self.__name__ in MOVED:
            names |= set(dir(import_module(MOVED[self.__name__])))
        return sorted(names | set(vars(self)))


class _Finder:
    """Finds the modules that have lost names, and stands in for those that are gone."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec is None or spec.loader is None:
            is_package = any(old.startswith(f"{name}.") for old in _OLD_MODULES)
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        spec.loader.create_module = self.create_module  # type: ignore[method-assign]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        # A module that moved whole is the same object under both names, so a patch reaches its code.
        name = module.__name__
        if name in MOVED and not any(old.startswith(f"{name}:") for old in MOVED):
            sys.modules[name] = import_module(MOVED[name])


def install() -> None:
    sys.meta_path.insert(0, _Finder())
