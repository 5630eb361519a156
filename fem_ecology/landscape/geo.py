"""Making a .geo script safe to run.

gmsh's language can call the shell and read and write files. So gmsh never sees the user's text, only a
copy rebuilt from its tokens, in which every word is on the lists below or has been renamed to `v0`,
`v1`, ... Strings lose their capitals too: gmsh skips an `If` by searching the raw text for `EndIf`, and
all its commands have capitals.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fem_ecology.errors import InputError


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_COMMANDS = _words(
    """Point Line Curve Circle Ellipse Ellipsis Spline BSpline Bezier Loop Wire Plane Surface Ruled Disk
    Rectangle Volume Box Sphere Cylinder Physical Compound Extrude Layers Recombine Translate Rotate Symmetry
    Dilate Affine Duplicata Boundary CombinedBoundary PointsOf Delete Recursive Coherence Split BoundingBox
    BooleanUnion BooleanDifference BooleanIntersection BooleanFragments SetFactory Transfinite Using
    Progression Bump Left Right Alternate AlternateLeft AlternateRight Smoother Reverse ReverseMesh Periodic
    Characteristic Length MeshSize MeshAlgorithm MeshSizeFromBoundary In Field Background Mesh Geometry
    Distance Attractor Threshold MathEval Ball Constant Restrict Min Max Mean Extend Frustum
    For EndFor If ElseIf Else EndIf Macro Function Return Call Exists List LinSpace LogSpace Unique
    DefineConstant DefineNumber Name Label Step Choices Help Visible ReadOnly Highlight Sprintf StrCat Str
    Pi Sqrt Exp Log Log10 Sin Cos Tan Asin Acos Atan Atan2 Sinh Cosh Tanh Abs Fabs Floor Ceil Round Fmod
    Modulo Hypot Rand newp newl newc newll newcl news newsl newv newf newreg"""
)
_OPTIONS = _words(
    """Algorithm Smoothing RecombineAll RecombinationAlgorithm SubdivisionAlgorithm MeshSizeMin MeshSizeMax
    MeshSizeFactor MeshSizeFromPoints MeshSizeFromCurvature MeshSizeExtendFromBoundary CharacteristicLengthMin
    CharacteristicLengthMax CharacteristicLengthFactor CharacteristicLengthFromPoints ScalingFactor
    CharacteristicLengthFromCurvature CharacteristicLengthExtendFromBoundary MinimumCirclePoints
    MinimumCircleNodes MinimumCurvePoints MinimumCurveNodes MinimumElementsPerTwoPi Tolerance ToleranceBoolean
    AutoCoherence CopyMeshingMethod OldNewReg OCCBooleanPreserveNumbering"""
)
_FIELD_OPTIONS = _words(
    """F PointsList CurvesList SurfacesList NodesList EdgesList FacesList VerticesList FieldsList Sampling
    NNodesByEdge NumPointsPerCurve InField IField SizeMin SizeMax LcMin LcMax DistMin DistMax Sigmoid
    StopAtDistMax VIn VOut XMin XMax YMin YMax ZMin ZMax Thickness Radius XCenter YCenter ZCenter XAxis YAxis
    ZAxis IncludeBoundary Power Delta"""
)
_TOKEN = re.compile(
    r"""(?P<blank>\s+|//[^\n]*|/\*.*?\*/)|(?P<string>"[^"\n]*"|'[^'\n]*')"""
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<word>[A-Za-z_]\w*)"
    r"|(?P<sign>[-+*/=!<>]=|\+\+|--|&&|\|\||/(?!\*)|[-+*^%=!<>?:;,.#~(){}\[\]])|(?P<other>.)",
    re.ASCII | re.DOTALL,
)
_NOT_A_NUMBER_FORMAT = re.compile(r"%(?![-+0]?\d?(\.\d\d?)?[gfe])")
_LONGEST_STRING = 500


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


@dataclass(frozen=True)
class Script:
    """The text for gmsh, line for line, and the user's name for each of its variables."""

    text: str
    variables: tuple[str, ...]

    def restore(self, message: str) -> str:
        """One of gmsh's messages with the user's names in it."""
        names = {f"v{index}": name for index, name in enumerate(self.variables)}
        return restore_capitals(re.sub(r"\bv\d+", lambda found: names.get(found[0], found[0]), message))


def restore_capitals(text: str) -> str:
    """A string of the script as the user wrote it."""
    return re.sub("`(.)", lambda found: found[1].upper(), text)


def safe_script(text: str) -> Script:
    """The geometry and mesh sizes of a script. Refuses one that asks for anything else."""
    tokens = list(_without_idle_statements(_tokens(text)))
    texts = [token.text for token in tokens] + [""] * 4
    assigned = (
        token.text
        for index, token in enumerate(tokens)
        if token.kind == "word" and token.text not in _COMMANDS and texts[index - 1] != "."
        if texts[index + 1] in ("=", "[", "~")
        or texts[index + 1 : index + 3] == ["(", ")"]
        or texts[index - 1] in ("For", "Macro", "Function")
    )
    variables = {name: f"v{index}" for index, name in enumerate(dict.fromkeys(assigned))}
    pieces, line = [], 1
    for index, token in enumerate(tokens):
        before = tuple(texts[index - back] for back in (4, 3, 2, 1))
        pieces += ["\n" * (token.line - line), _translated(token, before, variables), " "]
        line = token.line
    return Script("".join(pieces) + "\n", tuple(variables))


def _tokens(text: str) -> list[_Token]:
    tokens, line = [], 1
    for found in _TOKEN.finditer(text):
        if found.lastgroup == "other":
            raise InputError(f"line {line}: unexpected {found[0]!r}. Is a string or a comment left open?")
        if found.lastgroup != "blank":
            tokens.append(_Token(str(found.lastgroup), found[0], line))
        line += found[0].count("\n")
    return tokens


def _without_idle_statements(tokens: list[_Token]) -> Iterator[_Token]:
    """Leave out printing to the screen, orders to mesh, and options that do not change the mesh."""
    texts = [token.text for token in tokens] + [";", ";"]
    index = 0
    while index < len(tokens):
        word, second, third = texts[index : index + 3]
        is_option = word in ("Mesh", "Geometry") and second == "."
        if (is_option and third not in _OPTIONS) or (word == "Mesh" and second.isdigit()) or word == "Printf":
            end = texts.index(";", index)
            if word != "Printf" or (texts[end - 1] == ")" and ">" not in texts[index:end]):
                index = end + 1
                continue
        yield tokens[index]
        index += 1


def _translated(token: _Token, before: tuple[str, ...], variables: dict[str, str]) -> str:
    if token.kind == "string":
        return _translated_string(token, before)
    if token.kind != "word":
        return token.text
    if before[-1] == ".":
        if token.text in (_OPTIONS if before[-2] in ("Mesh", "Geometry") else _FIELD_OPTIONS):
            return token.text
    elif token.text in _COMMANDS or token.text in variables:
        return variables.get(token.text, token.text)
    raise InputError(
        f"line {token.line}: '{token.text[:60]}' is not allowed, or is a variable that is never set. A .geo "
        "file may only describe geometry and cell sizes, not run commands or read or write files. Remove it; "
        "or, if you trust the file, mesh it with gmsh yourself and give the .msh file."
    )


def _translated_string(token: _Token, before: tuple[str, ...]) -> str:
    content = token.text[1:-1]
    if before[-2] == "SetFactory" and content in ("OpenCASCADE", "Built-in"):
        return f'"{content}"'
    if (
        re.search(r'[\\"`]', content)
        or _NOT_A_NUMBER_FORMAT.search(content)
        or len(content) > _LONGEST_STRING
    ):
        raise InputError(
            f"line {token.line}: a string may hold up to {_LONGEST_STRING} characters, but no backslash or "
            "quote, and % only as in %g."
        )
    # A size formula means the same in small letters, but for other fields' names such as F1.
    mark = "" if before in (("]", ".", "F", "="), ("F", "=", "Sprintf", "(")) else "`"
    lowered = re.sub(r"[A-Z](?!\d)", lambda found: mark + found[0].lower(), content)
    return f'"{lowered}"'
