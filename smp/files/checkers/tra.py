"""A Markov chain as a ``.tra`` file, in any of three layouts, and its labels in a ``.lab`` file.

    PRISM                   PRISM's rows          Storm
    3 2                     3 2                   ctmc
    0 1 0.6 fail            0 0.6:1:fail 0.3:2    0 1 0.6
    0 2 0.3                                       0 2 0.3

PRISM's first line has the numbers of states and of transitions, and its action names are optional.
The labels are:

    0="init" 1="up"                               #DECLARATION
    3: 0 1                                        init up
                                                  #END
                                                  3 init up
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from smp.errors import ModelError
from smp.files import size_limits
from smp.files.chains import ASK_FOR_STEP
from smp.files.checkers.export import INDEX, ONLY_CHAINS, ExportedChain, check_kind
from smp.files.input_file import InputFile, LocatedGraph, load
from smp.files.notation import NUMBER

_KIND = re.compile(r"(?:#\s*+transitions\s*+\((\w{1,20})\)|(ctmc|dtmc|mdp|ma|pomdp))\s*+$", re.IGNORECASE)
_SIX_DIGIT_MISS = 1e-5  # how far probabilities printed to six digits may be from summing to 1
_TWO_DIGIT_MISS = 0.025  # and five that are printed to two


def read(file: InputFile, encoding: str | None, step: float | None) -> LocatedGraph:
    """The chain, with the labels as ``graph.graph["labels"]`` and action names as the edges' labels."""
    chain, is_declared = ExportedChain(file, step), _declares_kind(file, step)
    lines = file.words()
    first, head = next(lines, (1, [""]))
    with file.at(first):
        is_storm = " ".join(head).lower() in ("ctmc", "dtmc")
        declared = None if is_storm else _read_counts(chain, head)
    for line, words in file.progress(lines):
        with file.at(line):
            file.check_legible(" ".join(words))
            for source, target, *rest in _transitions(words):
                if is_storm:  # which has no counts
                    chain.declare_states(1 + max(map(int, filter(INDEX.fullmatch, ["0", source, target]))))
                elif chain.edge_count == declared:
                    raise ModelError(f"line {first} declares {declared} transitions, but there are more")
                chain.add(line, chain.state(source), target, *rest)
    if not chain.graph:
        raise file.fault(first, "no transitions follow; each is a line 'source target rate'")
    if declared and chain.edge_count < declared:
        cause = f"{declared} transitions are declared but {chain.edge_count} follow; is the file cut short?"
        raise file.fault(first, cause)
    if not is_declared and step is None:
        _check_not_probabilities(chain, first)
    return chain.finish(_labels_beside(chain, encoding))


def _declares_kind(file: InputFile, step: float | None) -> bool:
    """Whether the opening lines name the kind of model, as Storm and recent releases of PRISM do."""
    is_declared = False
    for line, text in enumerate(map(str.strip, io.StringIO(file.text)), 1):
        if match := _KIND.match(text):
            with file.at(line):
                check_kind(match[1] or match[2], step)
            is_declared = True
        if text and not text.startswith("#"):
            break
    return is_declared


def _read_counts(chain: ExportedChain, head: list[str]) -> int:
    """Declare the states of PRISM's first line, and return its number of transitions."""
    if not all(map(INDEX.fullmatch, head)) or len(head) not in (2, 3, 4):
        raise ModelError(
            f"expected the numbers of states and transitions, or ctmc, but found {' '.join(head)!r:.60}"
        )
    if len(head) > 2:
        raise ModelError(f"more than two numbers here mark a nondeterministic model (MDP); {ONLY_CHAINS}")
    states, edges = map(int, head)
    size_limits.check_count(edges, size_limits.EDGES, "edges")
    chain.declare_states(states)
    return edges


def _transitions(words: list[str]) -> Iterator[list[str]]:
    """The source, target, value and any action of each transition on a line."""
    state, *entries = words
    if INDEX.fullmatch(state) and (not entries or ":" in entries[0]):
        for entry in entries:
            if entry.count(":") not in (1, 2):
                raise ModelError(f"expected 'rate:target[:action]' but found {entry!r:.60}")
            value, target, *action = entry.split(":")
            yield [state, target, value, *action]
    elif len(words) not in (3, 4):
        raise ModelError(f"expected 'source target rate [action]' but found {' '.join(words)!r:.60}")
    elif len(words) == 4 and NUMBER.fullmatch(words[3]):
        raise ModelError(f"a line of four numbers marks a nondeterministic model (MDP); {ONLY_CHAINS}")
    else:
        yield words


def _check_not_probabilities(chain: ExportedChain, line: int) -> None:
    """Refuse values that sum to 1 out of every state, and warn of those that may do so but for rounding."""
    miss = max((abs(total - 1) for _, total in chain.graph.out_degree(weight="rate") if total), default=1)
    advice = (
        f"as in a discrete-time chain (DTMC). If it is one, {ASK_FOR_STEP}. If they are rates, put the line "
        "'# Transitions (CTMC)' first"
    )
    if miss < _SIX_DIGIT_MISS:
        raise chain.file.fault(line, f"the values out of every state sum to 1, {advice}")
    if miss < _TWO_DIGIT_MISS:
        chain.file.warn(f"the values are read as rates, but out of every state they sum to about 1, {advice}")


def _labels_beside(chain: ExportedChain, encoding: str | None) -> dict[str, set[int]] | None:
    """The states that have each label, or None if there is no ``.lab`` file."""
    path = chain.file.path
    stems = (path.stem, path.stem.removesuffix(".exact"))  # an export in fractions shares its labels
    candidates = (path.with_name(stem + suffix) for stem in stems for suffix in (".lab", ".LAB"))
    if (beside := next(filter(Path.exists, candidates), None)) is None:
        return None
    file = load(beside, encoding)
    is_storm = re.search(r"(?m)^[ \t]*+#DECLARATION", file.text)
    names, last_line = _storm_declaration(file) if is_storm else _prism_declaration(file)
    labels: dict[str, set[int]] = {name: set() for name in names.values()}
    for line, words in file.words():
        if line > last_line:
            with file.at(line):
                field, colon, keys = " ".join(words).partition(" " if is_storm else ":")
                if not is_storm and not colon:
                    raise ModelError(f"expected 'state: label numbers' but found {field!r:.60}")
                state = chain.state(field.strip())
                for key in keys.split():
                    if key not in names:
                        raise ModelError(f"the label {key!r:.60} is not declared")
                    labels[names[key]].add(state)
    return labels


def _prism_declaration(file: InputFile) -> tuple[dict[str, str], int]:
    """Each label's name by what stands for it on the later lines, and the line where the declaration ends."""
    line, words = next(file.words(), (1, []))
    matches = (re.fullmatch(r'([0-9]{1,18})="([^"]*+)"', word) for word in words)
    names = {match[1]: match[2] for match in matches if match}
    with file.at(line):
        file.check_legible(text := " ".join(words))
        if len(set(names.values())) != len(words):
            raise ModelError(f'expected distinct labels, as in 0="init" 1="up", but found {text!r:.60}')
    return names, line


def _storm_declaration(file: InputFile) -> tuple[dict[str, str], int]:
    text, end, _ = file.text.replace("#DECLARATION", "").partition("#END")
    with file.at(1):
        if not end:
            raise ModelError("#DECLARATION has no #END")
        file.check_legible(names := re.sub("#.*", "", text))
    return {name: name for name in names.split()}, text.count("\n") + 1
