"""What looks like a secret, and the forms in which settings, URLs and scripts are kept."""

import re
from urllib.parse import urlsplit

from adapters.effects.url import canonical_url
from closurebound.kernel.canonical import digest

_HINT = r"(?:token|secret|key|pass|pwd|credential|auth|cookie|(?<![a-z])(?:pat|sig)(?![a-z]))"
_TOKEN = r"(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|[sr]k[-_]|eyJ|AKIA|AIza)[\w-]{12}"
_MAYBE_SECRET = re.compile(_HINT, re.IGNORECASE)
_SURELY_SECRET = re.compile(
    r"(?i).*(token|secret|passw(or)?d|api.?key|[_-](key|pass|pat)|authorization|cookie)|key"
)
_USERINFO = re.compile(r"(?<=://)[^/\s]*(?=@)")
_SECRETS = re.compile(
    rf"""(?ix) (?P<lead>
        ://(?=[^/\s]*@)
      | {_HINT}[\w-]{{0,40}}["']?(?:=|:(?!//))\s*["']?(?:(?:bearer|basic|token)\s+)?
      | (?<![\w-])--[\w-]{{0,40}}{_HINT}[\w-]{{0,40}}\s+["']? | \bbearer\s+
      | (?<![\w./:@-])(?={_TOKEN})
    ) (?P<secret>(?<=://)[^/\s]*(?=@) | [^\s"'&]+)"""
)
_RANDOM = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[\w+=]{24,}")
_LIKE_A_KEY = re.compile(r"(?=.*[0-9])[^.]{20,}|[^.-]{24,}|.{64,}")
_URL = re.compile(r"""(://[^/\s"']*+)(/[^\s"'?#]*)""")
#: In code only a whole literal can be a secret: `key=len` and `f"Bearer {token}"` are none.
_GIVEN = re.compile(
    rf"""(?ix) (?P<name>(?:(?:api|access|secret|private)[_-]?)?{_HINT}[\w-]{{0,40}}+)
    (?: (?:["'\]]{{0,2}}(?::\s?\w{{1,20}})?|["']\))\s{{0,9}}(?:[=:]|\|\||\?\?|or)
      | (?P<default>["'],) )
    \s{{0,9}}[bfr]?["'`](?=(?P<value>[^"'`\n]{{4,2000}}+)["'`](?(default)\s*+\)))"""
)
#: A name that ends so holds the secret itself. `token_type`, `author` and `sort_key` do not.
_HOLDS = re.compile(
    r"(?i).*(token|secret|(api|access|secret|private)[_-]?key|credentials?|cookie"
    r"|(?P<phrase>pass(word|wd|phrase)?|pwd))"
)
_ELSEWHERE = re.compile(r"[A-Z]+(_[A-Z]+)+|\$\w+|.*\{[A-Za-z_][^{}]*\}.*|(\w+:/|[.~]*)/.*")
_MIXED = re.compile(r"(?=.*\d)(?=.*[A-Za-z])\S{7,}")
_IN_CODE = re.compile(
    rf"""(?ix) ://(?:[^/\s@:]{{0,200}}:(?![{{$%<])[^/\s@]{{1,500}}|[\w-]{{16,500}})@
      | \b(?:bearer|basic)\s(?=[\w.+/=-]{{12}})[\w.+/-]{{0,200}}(?-i:[\d=]|[a-z][A-Z])
      | (?<![\w-]){_TOKEN} | PRIVATE\sKEY-"""
)
_LITERAL = re.compile(r"""["'`]([\w+=/-]{24,})(?=["'`])""")


def fingerprint(text: str) -> str:
    return "sha256:" + digest("CB:setting:v1", ascii(text))


def names_secret(name: str) -> bool:
    """Whether the value under this name is surely a secret, which may then rotate unseen."""
    return _SURELY_SECRET.fullmatch(name) is not None


def holds_secret(code: str) -> bool:
    """A guess. A wrong yes costs the lines in a diff, and a wrong no shares the secret."""
    literals = (re.sub("[/-]", "", each) for each in _LITERAL.findall(code))
    segments = (each for _, path in _URL.findall(code) for each in path.split("/"))
    return bool(
        _IN_CODE.search(code)
        or any(_is_secret(each["name"], each["value"]) for each in _GIVEN.finditer(code))
        or any(map(_RANDOM.fullmatch, literals))
        or any(_LIKE_A_KEY.fullmatch(each) for each in segments if "{" not in each)
    )


def _is_secret(name: str, value: str) -> bool:
    if _ELSEWHERE.fullmatch(value):  # a variable's name, a template, a path or a URL
        return False
    holds = _HOLDS.fullmatch(name)
    return bool(_MIXED.fullmatch(value) or (holds and (holds["phrase"] or " " not in value)))


def redact(text: str, name: str = "") -> str:
    """`text`, the value of `name`, with a digest in place of all that may be a secret."""
    if _MAYBE_SECRET.search(name):
        return _hidden(text)
    if _RANDOM.fullmatch(text):
        return fingerprint(text)
    text = _without_url_keys(text)
    return _SECRETS.sub(lambda match: match["lead"] + _hidden(match["secret"]), text)


def redact_words(words: tuple[str, ...]) -> list[str]:
    def is_value(flag: str, word: str) -> bool:
        return flag.startswith("-") and "=" not in flag and not word.startswith("--")

    pairs = zip(("", *words), words, strict=False)
    return [redact(word, before if is_value(before, word) else "") for before, word in pairs]


def without_password(text: str) -> str:
    return _USERINFO.sub(lambda match: match[0].partition(":")[0], text)


def without_userinfo(text: str) -> str:
    """Registries also take a token as the user's name."""
    return _USERINFO.sub("", text)


def origin(url: str) -> str:
    """Scheme and host alone: tokens hide in all the rest. Empty for what is no URL."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}" if parts.scheme else ""


def public_url(written: str) -> str:
    """Canonical, and safe to show. Raises Unreadable."""
    scheme, _, host, *path = canonical_url(written).split("/")
    return "/".join([scheme, "", host, *map(_unless_key, path)])


def _without_url_keys(text: str) -> str:
    return _URL.sub(lambda url: url[1] + "/".join(map(_unless_key, url[2].split("/"))), text)


def _unless_key(segment: str) -> str:
    """Some services put the key in a URL's path."""
    return _hidden(segment) if _LIKE_A_KEY.fullmatch(segment) else segment


def _hidden(text: str) -> str:
    """A reference with no default tells nothing. Anything else may be the secret itself."""
    bare = re.fullmatch(r"(?:\w+[ :])?\$\{\w+\}", text)
    return text if bare else fingerprint(text)
