"""Modules whose settings can be edited and learned. An edit takes effect, or it raises."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

from qiscfa.errors import InputError, nearest_name, warn_input
from qiscfa.runtime.bounds import clamp_with_gradient
from qiscfa.runtime.devices import refuse_mps
from qiscfa.runtime.read_only import as_plain
from qiscfa.runtime.torch_private import outside_transforms
from qiscfa.sensor_options import SENSOR_OPTIONS, SENSORS

Checks = Mapping[str, Callable[[Any], Any]]

_PACKAGE = __name__.partition(".")[0]
# Stricter than for a keyword, since an attribute of an unrelated name is no mistake.
_nearest_setting = functools.lru_cache(1024)(functools.partial(nearest_name, likeness=0.8))

# The names that someone might set on the wrong stage, each with what to do instead.
_ELSEWHERE = {
    **{
        name: "set it on a " + " or a ".join(SENSORS[kind].class_name for kind in option.sensors)
        for name, option in SENSOR_OPTIONS.items()
    },
    **dict.fromkeys(("blur", "psf"), "set it on camera.optics"),
    **dict.fromkeys(("crosstalk", "leakage"), "set camera.crosstalk"),
    **dict.fromkeys(("atom", "cfa"), "set camera.atom"),
    "learnable": "assign an nn.Parameter to what should learn, or use requires_grad_()",
    **dict.fromkeys(
        ("window", "prior", "median", "iterations", "weights", "denoiser"),
        "give camera.demosaic a method that was made with it",
    ),
    "f_number": "set it on the optics of a datasheet's camera",
    "curves": "set it on camera.mosaic.dyes of a datasheet's camera",
    "lux": "set it on a datasheet's camera",
    **dict.fromkeys(
        ("illuminant", "datasheet", "exposure"), "make a camera with Camera.from_datasheet"
    ),
    "gate_s": "set it on the sensor of a datasheet's camera",
    "preset": "make a new camera with Camera.from_preset",
}


class Stage(nn.Module):
    """A module that checks each setting when it is assigned, in its constructor or later.

    `_checks` maps a setting to a function that returns the value to hold, or raises. A setting
    with `_bounds` may be a tensor: a `Parameter` is registered, one that requires a gradient is
    followed, and any other is copied. The settings in `_saved` are always in the state dict.

    One of qiscfa's own stages also refuses another stage's setting, and warns of a name that is
    nearly one of its own. A user's subclass may have attributes of any name.
    """

    _checks: ClassVar[Checks] = {}
    _bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _saved: ClassVar[tuple[str, ...]] = ()
    _learning: tuple[str, ...] = ()  # The settings that an optimizer may push out of bounds.
    _loaded: Mapping[str, Tensor] = {}  # Fixed ones from a state dict, to be saved again.
    _is_built_in: ClassVar[bool] = True  # Each class has its own: a user's subclass is not.
    _as_defined: ClassVar[Mapping[str, Any]] = {}  # The class's members, before any patch.
    _settable: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls._is_built_in = cls.__module__.partition(".")[0] == _PACKAGE
        bases = reversed(cls.__mro__)
        cls._as_defined = {name: member for base in bases for name, member in vars(base).items()}
        setters = (name for name, each in cls._as_defined.items() if getattr(each, "fset", None))
        cls._settable = (*cls._checks, *setters)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self)
        if isinstance(getattr(kind, name, None), property):
            object.__setattr__(self, name, value)  # Module would intercept tensors and modules.
        elif name in self._bounds:
            if name not in self._learning or value is not getattr(self, name):  # As after `+=`.
                self._hold(name, self._checks[name](value))
        elif name in self._checks:
            super().__setattr__(name, self._checks[name](value))
        else:
            if kind._is_built_in and not name.startswith("_"):
                self._check_other_name(name)
            super().__setattr__(name, value)

    def _check_other_name(self, name: str) -> None:
        """Assigning to a name that is no setting changes nothing, so it may be a slip."""
        problem = f"{type(self).__name__} has no {name} to set"
        if name in _ELSEWHERE:
            raise InputError(f"{problem}; {_ELSEWHERE[name]}")
        if torch.compiler.is_compiling():
            return
        # A near miss only warns, since programs may keep attributes of their own on a stage.
        problem, places = f"{problem}, so that has no effect", self._settings_within()
        if meant := _nearest_setting(name, self._settable):
            warn_input(f"{problem}; did you mean {meant}?")
        elif places and (meant := _nearest_setting(name, (*places, *_ELSEWHERE))):
            advice = f"set {places[meant]}" if meant in places else _ELSEWHERE[meant]
            warn_input(f"{problem}; {advice}")

    def _settings_within(self) -> Mapping[str, str]:
        """For a whole camera, the path to each setting of its stages."""
        return {}

    def _hold(self, name: str, value: Any) -> None:
        for place in (vars(self), self._parameters, self._buffers):
            place.pop(name, None)
        self._loaded = {key: held for key, held in self._loaded.items() if key != name}
        learns = isinstance(value, nn.Parameter) or _is_optimized(value)
        others = tuple(each for each in self._learning if each != name)
        self._learning = (*others, name) if learns else others
        if isinstance(value, nn.Parameter):
            self.register_parameter(name, value)
        elif isinstance(value, Tensor):
            held = value if learns else as_plain(value).clone(memory_format=torch.contiguous_format)
            self.register_buffer(name, held, persistent=name in self._saved)
        else:
            vars(self)[name] = value

    def _learns(self, name: str) -> bool:
        """Whether a setting is a parameter, or is computed from one."""
        is_computed = getattr(getattr(self, name), "requires_grad", False)
        return name in self._learning or is_computed or is_parametrized(self, name)

    def _bounded(self, name: str) -> Any:
        """A setting as it is used: within its bounds, wherever an optimizer has moved it."""
        value = getattr(self, name)
        return clamp_with_gradient(value, *self._bounds[name]) if name in self._learning else value

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        followed = {name: held for name, held in self._buffers.items() if _is_optimized(held)}
        super()._apply(fn, recurse)
        for name, tensor in followed.items():
            moved = self._buffers[name]
            if tensor is None or moved is None or moved is tensor:
                continue
            if not torch._has_compatible_shallow_copy_type(tensor, moved):  # As on `meta`.
                continue
            # In place, as for a Parameter: a copy would miss the optimizer's steps.
            tensor.data, tensor.grad = moved.detach(), None
            self._buffers[name] = tensor
        return self

    def _load_from_state_dict(
        self, state: dict[str, Any], prefix: str, metadata: dict[str, Any], *rest: Any
    ) -> None:
        """A setting that was learned loads into a fixed stage, and the other way round."""
        for name, bounds in self._bounds.items():
            key, is_parameter = prefix + name, name in self._parameters
            if key not in state:
                if is_parameter and name not in self._saved:
                    state[key] = getattr(self, name).detach()
                continue
            if not is_parameter or metadata.get("assign_to_params_buffers"):
                state[key] = state[key].detach().clamp(*bounds)  # Training may overshoot them.
            if not is_parameter and name not in self._saved:
                value = state.pop(key)
                setattr(self, name, value.to(getattr(getattr(self, name), "device", None)))
                self._loaded = {**self._loaded, name: value}
        super()._load_from_state_dict(state, prefix, metadata, *rest)

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._save_to_state_dict(state, prefix, *rest)
        state.update({prefix + name: value for name, value in self._loaded.items()})

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds a computed setting's value, since its graph cannot be copied."""
        state = dict(super().__getstate__())
        state["_buffers"] = {
            name: held if held is None or held.grad_fn is None else held.detach()
            for name, held in self._buffers.items()
        }
        return state


class FixedPrecision(Stage):
    """A stage whose own buffers follow `.to(device)` but keep their dtype.

    Its tables would be ruined by `.half()`, and a covariance even by `.float()`.
    """

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        refuse_mps(fn(torch.empty(0, dtype=torch.float32, device="cpu")).device)
        before = dict(self._buffers)
        super()._apply(fn, recurse)
        for name, old in before.items():
            new = self._buffers[name]
            if old is not None and new is not None and new.dtype != old.dtype:
                self._buffers[name] = old.to(new.device)
        return self


def move(module: nn.Module, device: torch.device) -> None:
    """`module.to(device)`, which within a `torch.func` transform would corrupt its parameters."""
    if any(tensor.device != device for tensor in (*module.parameters(), *module.buffers())):
        with outside_transforms():
            module.to(device)


def is_unmodified(module: nn.Module, kind: type[Stage], *methods: str) -> bool:
    """Whether a shortcut may skip `methods` of `module`: no subclass, hook or patch sees them."""
    if type(module) is not kind or module._forward_hooks or module._forward_pre_hooks:
        return False
    if torch.compiler.is_compiling():
        return True
    return all(
        getattr(getattr(module, name), "__func__", None) is kind._as_defined[name]
        for name in methods
    )


def _is_optimized(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad and value.is_leaf
