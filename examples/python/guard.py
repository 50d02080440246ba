"""Obeys the answers of the policy decision point (PDP)."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from pdp import Client

T = TypeVar("T")
Parameters = dict[str, object]


class Denied(Exception):
    """The policy says no, or has an obligation that cannot be met.

    Any other exception means that there is no decision.
    """


def release(pdp: Client, request: object, value: T,
            transforms: Mapping[str, Callable[[T, Parameters], T]]) -> T:
    """Returns the value as the request's subject may have it, or raises.

    A transform meets an obligation by changing what is released. It raises
    if it cannot.
    """
    decision = _of(dict, _of(dict, pdp.call("Check", request)).get("decision"))
    obligations = _of(list, decision.get("obligations", []))
    if not _of(bool, decision.get("allowed")):
        raise Denied("the policy denies it")

    for obligation in obligations:
        action = _of(str, _of(dict, obligation).get("action"))
        if action not in transforms:
            raise Denied(f"the obligation {action!r} is not known")
        parameters = _of(dict, obligation.get("parameters", {}))
        value = transforms[action](value, parameters)
    return value


def _of(kind: type[T], value: object) -> T:
    if not isinstance(value, kind):
        raise ValueError("the reply is malformed")
    return value
