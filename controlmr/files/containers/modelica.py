"""Read a linearisation by Dymola or Modelica_LinearSystems2: ABCD = [A B; C D], and nx states."""

from __future__ import annotations

from ...numerics.descriptor.mass import dense
from ..variables import CLASS, Variables, is_matrix, split_name


def with_split_abcd(found: Variables) -> Variables:
    """Add A, B, C and D, and the names in `xuyName`: those of the states, inputs and outputs."""
    if any(split_name(name)[1] in ("A", "a", "K", CLASS) for name in found):
        return found  # a workspace that holds a model in another form
    for name in list(found):
        prefix = name.removesuffix("ABCD")
        packed, nx = found[name], found.get(f"{prefix}nx", [])
        if prefix == name or not (is_matrix(packed) and is_matrix(nx)):
            continue
        n = dense(nx).item() if set(nx.shape) <= {1} else -1
        if packed.ndim != 2 or not 0 <= n.real <= min(packed.shape) or n != int(n.real):
            raise ValueError(f"{prefix}nx must be the number of states in {name}")
        if "binNormal" not in _names(found, f"{prefix}Aclass", ["binNormal"]):
            raise ValueError("its matrices are transposed: have Dymola write them as binNormal")
        n, packed = int(n.real), packed if hasattr(packed, "flat") else packed.tocsc()
        width = packed.shape[1]
        names = _names(found, f"{prefix}xuyName", [])
        parts = {"A": packed[:n, :n], "B": packed[:n, n:], "C": packed[n:, :n], "D": packed[n:, n:]}
        parts |= {"StateName": names[:n], "InputName": names[n:width], "OutputName": names[width:]}
        found = {prefix + role: part for role, part in parts.items()} | found
    return found


def _names(found: Variables, name: str, default: list[str]) -> list[str]:
    """Return the lines of a text variable, without Dymola's zero bytes and padding."""
    lines = found.get(name)
    return [line.split("\0")[0].strip() for line in lines] if isinstance(lines, list) else default
