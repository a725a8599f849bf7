"""The calls of the stress test: a job, a random system for it, and random options."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from judge import Member
from random_systems import HAZARDS, Maker

import controlmr as mr

# Reducer, method, system, and how many cases in a round: the quick jobs get more.
_WEIGHTED_JOBS = [
    ("balred", "truncate", "plain", 10),
    ("balred", "matchdc", "plain", 8),
    ("balred", "hankel", "plain", 6),
    ("balred", "truncate", "unstable", 6),
    ("balred", "truncate", "marginal", 4),
    ("balred", "truncate", "hidden", 4),
    ("balred", "truncate", "transfer", 5),
    ("balred", "truncate", "delay", 1),
    ("balred", "truncate", "dead_time", 3),
    ("hinf_reduce", "auto", "plain", 8),
    ("hinf_reduce", "auto", "unstable", 2),
    ("hinf_reduce", "auto", "marginal", 1),
    ("hinf_reduce", "auto", "hidden", 1),
    ("hinf_reduce", "auto", "transfer", 2),
    ("hinf_reduce", "auto", "delay", 1),
    ("hinf_reduce", "auto", "dead_time", 1),
    ("hinf_reduce", "auto", "uncertain", 1),
    ("hinf_reduce", "auto", "polytope", 1),
    ("hinf_reduce", "lmi", "plain", 1),
    ("hinf_reduce", "lmi", "delay", 1),
    ("hinf_reduce", "lmi", "uncertain", 1),
    ("hinf_reduce", "lmi", "polytope", 1),
    ("hinf_reduce", "paper", "any_of_its_papers", 1),
    ("h2_reduce", "auto", "plain", 4),
    ("h2_reduce", "auto", "polytope", 1),
    ("h2_reduce", "lmi", "plain_or_polytope", 1),
    ("positive_reduce", "auto", "positive", 1),
    ("positive_reduce", "auto", "positive_delay", 1),
    ("positive_reduce", "lmi or paper", "positive", 1),
    ("ifni_reduce", "auto", "negative_imaginary", 1),
    ("ifni_reduce", "lmi or paper", "negative_imaginary", 1),
    ("passive_reduce", "auto", "passive", 2),
    ("modal_reduce", "", "plain", 6),
    ("controller_reduce", "auto", "any_loop", 1),
    ("controller_reduce", "balanced", "plain", 2),
    ("coprime_balred", "truncate", "unstable", 4),
    ("coprime_balred", "matchdc", "unstable", 4),
    ("coprime_balred", "truncate", "delay", 1),
    ("h2_reduce", "auto", "delay_or_uncertain", 1),
    ("positive_reduce", "auto", "positive_family", 1),
    ("ifni_reduce", "auto", "family_or_delay", 1),
    ("passive_reduce", "auto", "family_or_delay", 1),
    ("modal_reduce", "", "dead_time", 2),
]
JOBS = [job[:3] for job in _WEIGHTED_JOBS for _ in range(job[3])]
_CHOICES = {
    "any_of_its_papers": ["delay", "uncertain", "polytope"],
    "plain_or_polytope": ["plain", "polytope"],
    "delay_or_uncertain": ["delay", "uncertain"],
    "family_or_delay": ["uncertain", "polytope", "uncertain", "polytope", "delay"],
    "any_loop": ["plain", "unstable", "plain", "delay", "uncertain", "polytope"],
}
_PLAIN = ("plain", "unstable", "marginal", "hidden", "transfer")
_STRUCTURED = ("positive_reduce", "ifni_reduce", "passive_reduce")
_WITH_ALPHA = (*_PLAIN, "passive", "negative_imaginary")


@dataclass
class Case:
    """One call, drawn from its seed. `sys` is the truth, and `given` what the reducer gets."""

    seed: int

    def __post_init__(self) -> None:
        self.job = self.reducer, method, family = JOBS[self.seed % len(JOBS)]
        self.rng = rng = np.random.default_rng([self.seed, 1])
        self.method = str(rng.choice(method.split(" or ")))
        self.family = family = str(rng.choice(_CHOICES.get(family, [family])))
        self.hazard = str(rng.choice(HAZARDS))
        continuous = self.reducer == "ifni_reduce" or self.method == "paper"
        continuous |= (self.reducer, family) == ("coprime_balred", "delay")
        quick = self.method not in ("lmi", "paper") and family in (*_PLAIN[:4], "dead_time")
        largest = 12 if quick and self.reducer != "controller_reduce" else 5
        self.maker = Maker(self.seed, self.hazard, not continuous and self.chance(0.4), largest)
        self.sys = self.given = getattr(self.maker, family)()
        self.options: dict[str, Any] = {}
        self.controller = None
        if family in ("hidden", "transfer"):
            self.sys, self.given = self.sys
        while family == "delay" and not self._serves_delays():
            self.sys = self.given = self.maker.delay()
        self._draw_own()
        self._draw_measure()
        self._draw_constraints()
        self._draw_rare()
        if self.reducer in _STRUCTURED and self.method == "auto" and self.chance(0.3):
            self.options["norm"] = 2
        self.is_h2 = self.reducer == "h2_reduce" or "norm" in self.options
        self.kept = self._kept()
        reduced = self.sys if self.controller is None else self.controller
        top = min(reduced.nstates, self.kept + (6 if quick else 3))
        self.orders: Any = int(rng.integers(self.kept, max(top, self.kept + 1)))
        fixed = "keep_feedthrough" in self.options or self.is_h2
        least = self.kept + (min(self.sys.shape) if fixed and "match_dc" in self.options else 0)
        if self.orders < least:  # too few states for a DC gain of full rank
            del self.options["match_dc"]
            least = self.kept
        if quick and self.controller is None and self.chance(0.08):
            self.orders = [least, self.orders]
        elif quick and self.controller is None and self.chance(0.08):
            self.orders = None

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def _serves_delays(self) -> bool:
        """The paper has one constant delay, and a loop and an H2 norm need constant ones."""
        if self.method == "paper":
            return len(self.sys.delays) == 1 and not self.sys.delay_rate
        return (
            self.reducer in ("hinf_reduce", "balred", "coprime_balred") or not self.sys.delay_rate
        )

    def _draw_own(self) -> None:
        """The options of one reducer, or of one class of system."""
        options, reducer, family = self.options, self.reducer, self.family
        if reducer == "coprime_balred":
            options["side"] = "left" if self.chance(0.5) else "right"
        if family == "passive" and self.chance(0.4):
            options["form"] = "scattering"
            self.sys = self.given = self.maker.scattering(self.sys)
        if reducer == "controller_reduce":
            generalised = min(self.sys.shape) > 1 and family != "unstable" and self.chance(0.5)
            options |= {"nmeas": 1, "ncon": 1} if generalised else {}
            self.controller = self.maker.controller(self.sys, generalised, family in _PLAIN)
        if reducer == "hinf_reduce":
            if family in ("delay", "dead_time") and self.method != "paper" and self.chance(0.35):
                options["keep_delay"] = False
            elif self.method == "auto" and family in ("plain", "dead_time") and self.chance(0.06):
                options["dead_time"] = True
        if family == "polytope" and reducer in ("hinf_reduce", "h2_reduce") and self.chance(0.2):
            options["time_varying"] = True
        takes_alpha = family in _WITH_ALPHA and reducer not in (
            "controller_reduce",
            "coprime_balred",
        )
        if (
            takes_alpha
            and "dead_time" not in options
            and self.chance(0.2)
            and self.method != "paper"
        ):
            self._draw_alpha(self.sys)

    def _draw_rare(self) -> None:
        """A controller's alpha, and a dead time in H2 or for a family, by their own generator."""
        if np.random.default_rng([self.seed, 2]).random() > 0.15:
            return
        is_family = self.reducer == "hinf_reduce" and self.family in ("polytope", "uncertain")
        is_fit = self.method == "auto" and not self.options.keys() & {"alpha", "time_varying"}
        if self.controller is not None:
            self._draw_alpha(self.controller)
        elif is_fit and (is_family or self.reducer == "h2_reduce"):
            self.options["dead_time"] = True

    def _draw_alpha(self, sys: Any) -> None:
        """In a gap between the decay rates of the poles."""
        rates = np.unique(Member(sys).poles().real)[::-1]
        rates = rates[rates < -1e-12 * abs(rates).max()]
        gaps = np.flatnonzero(rates[1:] < 1.5 * rates[:-1])[:2]
        if len(gaps):
            k = self.rng.choice(gaps)
            alpha, dt = -np.sqrt(rates[k] * rates[k + 1]), self.maker.dt
            if alpha * dt > -10:
                self.options["alpha"] = float(np.exp(alpha * dt) if dt else alpha)

    def _draw_measure(self) -> None:
        options, maker = self.options, self.maker
        balanced = self.reducer == "balred" and self.family in _PLAIN and self.method != "hankel"
        if not (self.method in ("auto", "") or balanced) or "time_varying" in options:
            return
        if self.chance(0.25):
            low, high = [(0, 1.0), (0.5, 3.0), (1.0, np.inf)][self.rng.integers(3)]
            options["band"] = (low * maker.time, high * maker.time)
        if self.reducer == "modal_reduce":
            return
        if self.controller is None and self.family != "marginal" and self.chance(0.2):
            options["relative"] = self.chance(0.5) or 0.1 * maker.gain
        elif self.chance(0.25):
            p, m = np.subtract(self.sys.shape, "nmeas" in options)
            m = p if self.controller is not None and "nmeas" not in options else m
            sides = [["output_weight"], ["input_weight"], ["output_weight", "input_weight"]]
            for side in sides[self.rng.integers(3)]:
                options[side] = maker.weight(p if side == "output_weight" else m)

    def _draw_constraints(self) -> None:
        options = self.options
        if self.reducer == "modal_reduce" and self.chance(0.4):
            options["match_dc"] = True
        if self.method != "auto" or "time_varying" in options:
            return
        if self.controller is None and self.chance(0.25):
            options["match_dc"] = True
        if self.chance(0.25):
            options["keep_feedthrough"] = True
        if self.chance(0.12):
            options["fastest"] = self.maker.time * self.rng.uniform(1, 6)
        if self.chance(0.05):
            options["time_limit"] = 0.05
        options["seed"] = int(self.rng.integers(3))

    def _kept(self) -> int:
        """How many poles every reduced model must keep."""
        alpha, is_model = self.options.get("alpha"), self.controller is None
        splits = self.family in _WITH_ALPHA and self.reducer != "coprime_balred" and is_model
        if alpha is None and not splits:
            return 0
        poles, dt = Member(self.sys if is_model else self.controller).poles(), self.maker.dt
        edge = -1e-11 * self.maker.time if alpha is None else np.log(alpha) / dt if dt else alpha
        return int((poles.real >= edge).sum())

    def reduce(self) -> tuple[Any, Any]:
        """The model and its report; of a list of orders, the last."""
        systems = [self.given] if self.controller is None else [self.given, self.controller]
        options = self.options | ({"method": self.method} if self.method else {})
        reducer = getattr(mr, self.reducer)
        if self.orders is None:
            self.orders = min(self.kept + 2, self.sys.nstates - 1)
            first = reducer(*systems, self.orders, full_output=True, **options)
            if not 0 < (first[1].bound or 0) < np.inf or "time_limit" in options:
                return first
            self.orders, self.options["tol"] = None, 1.5 * first[1].bound
            return reducer(*systems, full_output=True, **options | self.options)
        small, report = reducer(*systems, self.orders, full_output=True, **options)
        return (small[-1], report[-1]) if isinstance(self.orders, list) else (small, report)

    def __str__(self) -> str:
        domain = "discrete" if self.sys.dt else "continuous"
        options = {k: "..." if isinstance(v, control.LTI) else v for k, v in self.options.items()}
        return (
            f"seed {self.seed}: {self.reducer}({self.hazard} {domain} {self.family} "
            f"{self.sys.shape}, {self.orders} of {self.sys.nstates}, {self.method!r}, {options})"
        )
