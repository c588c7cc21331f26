"""The second step to a scenario: from a source and its overrides to the object that draws the instances."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, cast

from dc_gym.errors import InputError, unknown_name
from dc_gym.radio.layout import Crowd, Grid
from dc_gym.radio.parameters import Radio
from dc_gym.scenarios.base import Scenario
from dc_gym.scenarios.connectivity import SingleConnectivity, single_connectivity
from dc_gym.scenarios.demand import Demand, WithDemand
from dc_gym.scenarios.drop import Drop
from dc_gym.scenarios.given import DEFAULT_SHARES, Instances, Mix, Population
from dc_gym.scenarios.named import DEMANDS, LAYOUTS
from dc_gym.sites import DEFAULT_CANDIDATES, Sites
from dc_gym.support.checks import check_choice, check_number
from dc_gym.support.settings import Settings

Group = TypeVar("Group", bound=Settings)

DEFAULT_REACH_M = 250.0

_OF_ANY = ["connectivity", "demand", *Demand.names()]
_OF_DROP = [*_OF_ANY, "candidates", *Crowd.names(), *Radio.names()]
_OF_GRID = [*_OF_DROP, *Grid.names()]
_OF_SITES = [*_OF_DROP, "reach_m"]
_OF_STORED = [*_OF_ANY, "users", "split_shares"]
SETTINGS = list(dict.fromkeys(_OF_GRID + _OF_SITES + _OF_STORED))


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of overrides, less the earlier ones that the later displace under another name."""
    displaced = set(Demand.names()) if "demand" in later else set()
    if "max_rate" in later or "max_over_min" in later:
        displaced |= {"max_rate", "max_over_min"}
    return {key: value for key, value in earlier.items() if key not in displaced} | dict(later)


def build(source: Any, overrides: Mapping[str, Any]) -> Scenario:
    """The scenario of a name, `Sites`, `Instances`, a user's scenario, or a list of (source, overrides)."""
    built: Scenario
    if isinstance(source, list):
        members = [build(*member) for member in source]
        if not all(isinstance(member, Instances) and not member.held_out for member in members):
            return Mix([build(each, merged(own, overrides)) for each, own in source])
        source = Instances([instance for member in members for instance in cast(Instances, member)])
    if isinstance(source, str):
        _check_keys(overrides, _OF_GRID, "a named scenario")
        settings = {**LAYOUTS[source], **overrides}
        radio = pick(Radio(), settings)
        network = pick(Grid(), settings).network(radio)
        demand = demand_of({"demand": source, **overrides})
        built = Drop(network, pick(Crowd(), settings), radio, demand, settings["candidates"])
    elif isinstance(source, Sites):
        _check_keys(overrides, _OF_SITES, "a site list")
        radio = pick(Radio(), overrides)
        if overrides.get("band") == "out" and source.tiers_share_a_band():
            raise InputError('band="out" contradicts the site list, which has macros and picos on one band')
        reach_m = check_number("reach_m", overrides.get("reach_m", DEFAULT_REACH_M), 1, 10**6)
        candidates = overrides.get("candidates", DEFAULT_CANDIDATES)
        built = Drop(
            source.network(radio, reach_m), pick(Crowd(), overrides), radio, demand_of(overrides), candidates
        )
    elif isinstance(source, Instances):
        _check_keys(overrides, _OF_STORED, "stored instances, whose rates are fixed")
        built = _from_stored(source, overrides)
    else:
        _check_keys(overrides, _OF_ANY, f"a {type(source).__name__}")
        built = _with_demand(source, demand_of(overrides))
    if check_choice("connectivity", overrides.get("connectivity", "dual"), ("dual", "single")) == "dual":
        return built
    return built.map(single_connectivity) if isinstance(built, Instances) else SingleConnectivity(built)


def _from_stored(stored: Instances, overrides: Mapping[str, Any]) -> Scenario:
    demand = demand_of(overrides)
    if "users" in overrides:
        if stored.held_out:
            raise InputError("users= splits an instance's rows, but this folder has its own splits")
        shares = overrides.get("split_shares", DEFAULT_SHARES)
        members = [Population(instance, overrides["users"], shares) for instance in stored.of_split["train"]]
        return _with_demand(members[0] if len(members) == 1 else Mix(members), demand)
    if "split_shares" in overrides:
        raise InputError("split_shares needs users=, the number of users to draw")
    if demand.is_random or demand == Demand():
        return _with_demand(stored, demand)
    return stored.map(lambda instance: demand.apply(instance, 0, "train"))


def _with_demand(inner: Scenario, demand: Demand) -> Scenario:
    return inner if demand == Demand() else WithDemand(inner, demand)


def demand_of(overrides: Mapping[str, Any]) -> Demand:
    named = DEMANDS[check_choice("demand", overrides["demand"], DEMANDS)] if "demand" in overrides else {}
    return pick(Demand(**named), overrides)


def pick(group: Group, settings: Mapping[str, Any]) -> Group:
    return group.replace(**{name: settings[name] for name in group.names() if name in settings})


def _check_keys(overrides: Iterable[str], known: list[str], source: str) -> None:
    for key in overrides:
        if key in known:
            continue
        if key in SETTINGS:
            raise InputError(f"{key} does not apply to {source}. Choose from: {', '.join(known)}")
        raise unknown_name("scenario setting", key, known)
