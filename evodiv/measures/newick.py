"""The species tree in the Newick format, which ape, DendroPy, FigTree and their like read."""

from evodiv.errors import InputError
from evodiv.measures.ancestry import as_tree
from evodiv.measures.ancestry_tree import SpeciesTree, daughters
from evodiv.measures.sources import Run


def species_newick(source: Run | SpeciesTree) -> str:
    """One rooted tree with a tip for every species, living or not, and lengths in generations.

    The tip `s12` is row 12 of the tree's `species` table. The root is the start of the run, and has
    a branch for each founder.
    """
    tree = as_tree(source)
    if not len(tree):
        raise InputError(
            "No species survived, so there is no tree of survivors. Export the whole tree instead."
        )
    origin, end = tree.species["origin"].tolist(), tree.species["end"].tolist()
    offspring = daughters(tree)

    def clade(species: int) -> list[str | int]:
        """Its text, with a number in place of each daughter's. The last split is innermost."""
        parts: list[str | int] = ["(" * len(offspring[species]), f"s{species}"]
        later = end[species]
        for daughter in reversed(offspring[species]):
            parts += [f":{later - origin[daughter]:.15g},", daughter, ")"]
            later = origin[daughter]
        return [*parts, f":{later - origin[species]:.15g}"]

    # A stack in place of recursion: a long run's tree is deeper than Python's limit.
    founders: list[str | int] = [part for founder in offspring[-1] for part in (",", founder)]
    stack: list[str | int] = [");\n", *reversed(founders[1:]), "("]
    text = []
    while stack:
        part = stack.pop()
        if isinstance(part, str):
            text.append(part)
        else:
            stack.extend(reversed(clade(part)))
    return "".join(text)
