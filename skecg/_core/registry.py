"""Letting files hold the stages of other packages."""

from typing import TypeVar

from skecg._core.chain import Code
from skecg._core.frames import KINDS, Side, Stored
from skecg._utils.spec import USER_TAGS

Kind = TypeVar("Kind", bound=type[Stored])


def register_stage(kind: Kind) -> Kind:
    """Let `.skecg` files hold a `Side` or a `Code` of your own. Use it as a class decorator.

    A file stores the class's `tag` and `stage`, and no code: whoever reads the file must first
    import the module that registers the class.

    Parameters
    ----------
    kind : subclass of Side or Code
        Its `tag` must be in `USER_TAGS`, and not be that of another class.

    Returns
    -------
    type
        `kind` itself.
    """
    if not (isinstance(kind, type) and issubclass(kind, Side | Code)):
        raise TypeError(
            "register_stage takes the Side or the Code that a stage stores, not the estimator; "
            f"got {kind!r}."
        )
    tag = getattr(kind, "tag", None)
    name = getattr(kind, "stage", None)
    if not isinstance(name, str) or not name:
        raise ValueError(f"{kind.__name__}.stage must be the name of its estimator; got {name!r}.")
    if not isinstance(tag, int) or tag not in USER_TAGS:
        raise ValueError(
            f"{kind.__name__}.tag must be from {USER_TAGS[0]} to {USER_TAGS[-1]}, since lower "
            f"ones are taken or reserved by skecg; got {tag!r}."
        )
    other = KINDS.get(tag, kind)
    if not same_stage(other, kind):
        raise ValueError(
            f"The tag {tag} is taken by {other.__module__}.{other.__qualname__}; give "
            f"{kind.__name__} another."
        )
    KINDS[tag] = kind
    return kind


def same_stage(first: type[Stored], second: type[Stored]) -> bool:
    """Return whether two classes are one, though a notebook's cell may have defined it twice."""
    names = ((kind.__module__, kind.__qualname__, kind.stage) for kind in (first, second))
    return len(set(names)) == 1
