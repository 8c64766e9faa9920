"""What warm-up learns: proposals, groups, and how many steps of each kind a draw takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special, stats

from gpformula.arrays import Array
from gpformula.gaussian.mode import Mode
from gpformula.samplers.alternating.chains import Chains
from gpformula.samplers.alternating.groups import Group, choose_groups
from gpformula.samplers.alternating.sweep import Move, Stack, Tuning
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.target.target import Target

Rates = Mapping[int | str, float]

# The chance of staying put that a sweep's tries aim at, and the most of them: for joint proposals,
# for a group's direct ones, and for those on the quadratic, which are cheap.
_JOINT, _DIRECT, _DELAYED = (0.6, 3), (0.42, 4), (0.2, 5)
# Joint proposals serve while this share is accepted; below it, their weights are too uneven.
_LEAST_JOINT = 0.22
# The quadratic follows a family's parameters one at a time. Where several move together it is poor,
# and below this share chains reach those tails only by a random walk in every sweep.
_LEAST_JOINT_OF_SEVERAL = 0.55
# Many groups are proposed in up to so many parts, each of which is then accepted this often. The
# variance of a joint proposal's log weight is shared among them.
_MOST_PARTS, _PART_RATE = 4, 0.55
# The whitened weights are drawn afresh with a proposal while that keeps this share of its chance.
_LEAST_REFRESHED = 0.65
# The cost of wide proposals multiplies over the groups, so more than this many share it out.
_FEW_GROUPS = 3
# The share of sweeps with random walks: in warm-up, beside joint proposals, and beside a group's.
_WARMUP_WALKS, _JOINT_WALKS, _WALKS = 1 / 4, 1 / 20, 1 / 8
# A group's proposal that is accepted less often than this misses much of the posterior.
_POOR_RATE = 0.3
# The steps of a trajectory that are tried, and the acceptance rate that is good.
_LEAPFROG, _GOOD = (1, 2, 3, 4, 6, 9, 14, 20, 32), 0.78
# Below this acceptance rate, moves on the quadratic are made direct. So are up to so many groups'
# wherever a trajectory needs more than one step.
_LEAST_DELAYED, _MOST_DIRECT = 0.6, 4
# Steps of all chains together in a trial of these choices.
_TRIAL_STEPS = 40
# Sweeps to a draw are raised until the draws' autocorrelation time is this short.
_LONGEST_TIME, _MOST_SWEEPS = 5.0, 6


def _own_modes(modes: Sequence[Mode], group: Group) -> tuple[list[Mode], Array]:
    """Those that are apart in this group, and their shares of the mass."""
    masses = special.softmax([mode.log_mass for mode in modes])
    found: dict[Mode, float] = {}
    for mode, mass in zip((mode.part(group.coordinates) for mode in modes), masses, strict=True):
        same = next((other for other in found if not mode.apart_from(other)), mode)
        found[same] = found.get(same, 0.0) + mass
    return list(found), np.array(list(found.values()))


def _normal_scores(draws: Array) -> Array:
    return special.ndtri((stats.rankdata(draws, axis=0) - 0.5) / len(draws))


def _move(
    modes: Sequence[Mode], group: Group, draws: Array | None, direct: bool, among: int
) -> Move:
    own, masses = _own_modes(modes, group)
    if draws is None:
        proposal, walk = Proposal.at(own, masses), np.linalg.cholesky(own[0].covariance)
    else:
        proposal = Proposal.learned(own, draws[:, group.coordinates], min(_FEW_GROUPS / among, 1))
        walk = proposal.roots[0]
    return Move(group, proposal, walk, 1 if direct else 2, direct)


def learn_moves(target: Target, modes: Sequence[Mode], draws: Array | None = None) -> Tuning:
    """From the pilot's modes, and from warm-up's draws if there are any."""
    covariance, free = modes[0].covariance, len(target.design.space.free)
    covariance = covariance[:free, :free]
    if draws is not None and free:
        scores = _normal_scores(draws[:, :free])
        covariance = (scores.T @ scores + np.eye(free)) / len(draws)
    groups = choose_groups(target.layout, modes, covariance)
    moves = (
        _move(modes, group, draws, group.coupled or group.scanned, len(groups)) for group in groups
    )
    return Tuning(tuple(moves), _WARMUP_WALKS)


def _tries(rate: float, staying: float, most: int) -> int:
    return min(int(np.ceil(np.log(staying) / np.log1p(-np.clip(rate, 0.01, 0.99)))), most)


def _all_direct(tuning: Tuning) -> Tuning:
    moves = (move if move.direct else replace(move, direct=True, tries=1) for move in tuning.moves)
    return replace(tuning, moves=tuple(moves))


def planned(chains: Chains, target: Target, tuning: Tuning, wary: bool = False) -> Tuning:
    """The cheapest sweep that short trials show to move well.

    A quadratic that is not good misjudges the hyperparameters' tails, where no trial goes. So if it
    is not, a few groups all meet the true likelihood directly. One who is `wary` after a run that
    failed takes it to be so, and moves each group alone, with a random walk in every sweep.
    """

    def rate(name: str, step: Callable[[Stack], object] | None, tried: Tuning) -> float:
        steps = max(_TRIAL_STEPS // chains.count, 2)
        return chains.run(target, tried, steps, 1, step, counted=False).rates.get(name, 1.0)

    joint = 0.0
    if tried := bool(tuning.moves) and not wary and all(x.group.static for x in tuning.moves):
        joint = rate("joint", Stack.propose_jointly, tuning)
        variances = special.ndtri(np.array([max(joint, 1e-3), _PART_RATE]) / 2) ** 2
        parts = int(np.ceil(variances[0] / variances[1]))
        if len(tuning.moves) > _MOST_DIRECT and parts > 1:
            joint = 0.0  # each part would visit the rows, and delayed acceptance visits them once
            if target.exact and parts <= _MOST_PARTS:
                joint, tuning = _PART_RATE, replace(tuning, parts=parts)
    several = len(target.design.space.coordinates(target.design.scalars)) > 1
    if wary or (several and not target.exact and tried and joint < _LEAST_JOINT_OF_SEVERAL):
        tuning = replace(tuning, walks=1.0)
    elif joint > _LEAST_JOINT:
        tuning = replace(tuning, joint=_tries(joint, *_JOINT))
        fresh = (
            joint
            if target.exact
            else rate("joint", Stack.propose_jointly, replace(tuning, refresh=True))
        )
        if fresh > max(_LEAST_REFRESHED * joint, _LEAST_JOINT):
            tuning = replace(tuning, joint=_tries(fresh, *_JOINT), refresh=True)
    if not (target.exact or tuning.refresh):
        trials = (
            (n, rate("leapfrog", partial(Stack.trajectory, steps=n), tuning))
            for n in _LEAPFROG[wary:]
        )
        tuning = replace(
            tuning, leapfrog=next((n for n, found in trials if found >= _GOOD), _LEAPFROG[-1])
        )
    if len(tuning.moves) <= _MOST_DIRECT and (
        tuning.joint or (tuning.leapfrog > 1 and not target.exact)
    ):
        return _all_direct(tuning)
    if target.exact or tuning.joint or all(move.direct for move in tuning.moves):
        return tuning
    refreshing = replace(tuning, refresh=True, walks=0.0)
    if tuning.leapfrog == 1 and rate("quadratic", None, refreshing) >= _LEAST_REFRESHED:
        return replace(tuning, refresh=True)
    return tuning if rate("quadratic", None, tuning) >= _LEAST_DELAYED else _all_direct(tuning)


def frozen(tuning: Tuning, modes: Sequence[Mode], draws: Array, rates: Rates) -> Tuning:
    """The same groups with proposals from these draws, and as many steps as these rates ask for."""
    if not tuning.joint and rates.get("quadratic", 1.0) < _LEAST_DELAYED:
        tuning = replace(tuning, refresh=False) if tuning.refresh else _all_direct(tuning)
    moves = []
    for at, move in enumerate(tuning.moves):
        learned = _move(modes, move.group, draws, move.direct, len(tuning.moves))
        tries = _tries(rates.get(at, 0.9), *(_DIRECT if move.direct else _DELAYED))
        moves.append(replace(learned, tries=tries))
    if rates.get("leapfrog", 1.0) < _GOOD:
        tuning = replace(
            tuning, leapfrog=next((n for n in _LEAPFROG if n > tuning.leapfrog), tuning.leapfrog)
        )
    if tuning.joint:
        return replace(
            tuning,
            moves=tuple(moves),
            joint=_tries(rates.get("joint", 1.0), *_JOINT),
            walks=_JOINT_WALKS,
        )
    always = strayed(rates) or tuning.walks == 1
    return replace(tuning, moves=tuple(moves), walks=1.0 if always else _WALKS)


def strayed(rates: Rates) -> bool:
    """Whether chains have gone where the proposals hardly reach, as to a missed mode."""
    poor = (rate < _POOR_RATE for name, rate in rates.items() if isinstance(name, int))
    return any(poor) or rates.get("joint", 1.0) < _LEAST_JOINT


def sweeps_per_draw(draws: Array) -> int:
    """For chains × draws × columns, from the largest autocorrelation at lag one."""
    chains, count, columns = draws.shape
    if count < 5 or not columns:
        return 1
    scores = _normal_scores(draws.reshape(-1, columns)).reshape(draws.shape)
    steps = np.square(np.diff(scores, axis=1)).mean(axis=(0, 1))
    # The largest of several estimates is too high by about a standard error.
    correlation = np.clip(1 - steps[scores.any(axis=(0, 1))].min(initial=2) / 2, 0, 0.99)
    correlation -= (1 - correlation**2) ** 0.5 / np.sqrt(chains * count)
    time = (1 + correlation) / (1 - correlation)
    return int(np.clip(np.ceil(time / _LONGEST_TIME), 1, _MOST_SWEEPS))
