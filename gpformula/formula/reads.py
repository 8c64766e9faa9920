"""Which columns a node reads."""

from gpformula.formula.tree import Apply, AsFactor, Atom, Column, Expansion


def columns_of(node: Atom) -> tuple[str, ...]:
    """The names of the columns that an expression or atom reads, in order, without repeats."""
    match node:
        case Column(name) | AsFactor(name):
            return (name,)
        case Apply(_, operands) | Expansion(_, operands):
            return tuple(dict.fromkeys(name for each in operands for name in columns_of(each)))
    return ()
