"""curl: the one request that it sends, and the files that it reads and writes."""

import os
import pwd
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from urllib.parse import quote_plus

from adapters.effects.http import request_effects
from adapters.effects.path import MAX_WITNESSED, file_state, target
from adapters.effects.reader import Found, Request
from adapters.effects.shell.disk import too_soon
from adapters.effects.shell.options import Options, Run, placed
from adapters.effects.url import Url, read_url
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

OPTIONS = (
    "d,data,data-ascii= data-binary= data-raw= data-urlencode= json= G,get I,head X,request= "
    "H,header= A,user-agent= e,referer= b,cookie= u,user= url= g,globoff o,output= O,remote-name "
    "D,dump-header= w,write-out= q,disable s,silent S,show-error f,fail fail-with-body i,include "
    "v,verbose k,insecure N,no-buffer no-progress-meter progress-bar compressed m,max-time= "
    "connect-timeout= 4,ipv4 6,ipv6 L,location"
)
_DATA = ("d", "data-binary", "data-raw", "data-urlencode", "json")
_JSON = "application/json"


def curl(run: Run) -> Iterator[Found]:
    if run.words == ["--version"]:
        _check_no_curlrc(run)
        return
    options = run.options(OPTIONS, getopt=False)
    _check(run, options)
    written = _url(options)
    url, body = read_url(written), None
    if options.has(*_DATA):
        body = yield from _body(run, options, url)
    if options.has("G") and body is not None:
        if not body or options.has("json") or re.search(r"[^!-~]|#", body) or "#" in written:
            raise Unreadable("with -G, the data must be a query; use --data-urlencode")
        url, body = url._replace(query=f"{url.query}&{body}" if url.query else body), None
    usual = "HEAD" if options.has("I") else "GET" if body is None else "POST"
    method = (usual, *options.values("X"))[-1]
    if not re.fullmatch("[A-Z]+", method) or (options.has("I") and body is not None):
        raise Unreadable("give curl one method, in capitals")
    yield from request_effects(run.site, Request(method, url, _headers(options, body), body))
    for name in options.values("o", "D"):
        if re.search("#[0-9]", name):
            raise run.unknown(name)
        yield from () if name == "-" else run.disk.write(name)
    if options.has("O"):
        name = re.split("[?#]", written)[0].partition("://")[2].partition("/")[2].split("/")[-1]
        if not re.fullmatch(r"[\w+@-][\w.+@-]*", name, re.ASCII):
            raise Unreadable("the URL does not end in a plain name for -O; use -o NAME")
        yield from run.disk.write(name)


def _check(run: Run, options: Options) -> None:
    if options.has("L"):
        raise Unreadable(
            "with -L the server chooses the next URL; use -i instead, and request its Location"
        )
    for name, value in options.given:
        if (
            (name in ("H", "A", "e", "b", "u") and re.search(r"[\0-\x1f\x7f]", value))
            or (name == "b" and not re.match("[^@=]+=", value))  # a file of cookies
            or (name == "u" and ":" not in value)  # it would ask for the password
            or (name == "w" and (value.startswith("@") or "%output" in value.lower()))
        ):
            raise run.unknown(f"-{name} {value}")
    if not run.words or run.words[0] not in ("-q", "--disable"):
        _check_no_curlrc(run)


def _check_no_curlrc(run: Run) -> None:
    homes = [run.env.get(name) for name in ("CURL_HOME", "XDG_CONFIG_HOME", "HOME")]
    with suppress(KeyError):
        homes.append(pwd.getpwuid(os.geteuid()).pw_dir)
    for home in filter(None, homes):
        for name in (".curlrc", "curlrc", ".config/curlrc"):
            if os.path.exists(path := run.disk.trace(f"{home}/{name}")) or run.disk.touched(path):
                raise Unreadable(f"'{target(path)}' can add any option; start with `curl -q`")


def _url(options: Options) -> str:
    urls = [*map(placed, options.operands), *options.values("url")]
    if len(urls) != 1:
        raise Unreadable("give curl exactly one URL")
    url = urls[0]
    if re.match(r"(localhost|127\.0\.0\.1)(:[0-9]+)?(/|\Z)", url):
        url = f"http://{url}"
    if not re.match("https?://", url, re.I) or " " in url:
        raise Unreadable("give curl a URL that starts with http:// or https:// and has no space")
    if not options.has("g") and re.search(r"[][{}]", re.sub(r"//\[[\w:]*:[\w:.]*\]", "", url)):
        raise Unreadable("curl would expand the brackets in the URL into several; add -g")
    return url


def _headers(options: Options, body: str | None) -> tuple[tuple[str, str], ...]:
    headers = []
    for line in options.values("H"):
        header = re.fullmatch(r"([A-Za-z0-9_-]+):(.*)", line)
        if not header or header[1].lower() in ("content-length", "transfer-encoding"):
            raise Unreadable("write a header as 'Name: value', and leave the body's length to curl")
        headers.append((header[1], header[2].strip()))
    if body is not None and all(name.lower() != "content-type" for name, _ in headers):
        implied = _JSON if options.has("json") else "application/x-www-form-urlencoded"
        headers.append(("Content-Type", implied))
    return tuple(headers)


def _body(run: Run, options: Options, url: Url) -> Generator[Found, None, str]:
    given, pieces = [each for each in options.given if each[0] in _DATA], []
    for option, value in given:
        name, mark, content = "", "", value
        if option == "data-urlencode":
            if mark := "=" if "=" in value else "@" if "@" in value else "":
                name, _, content = value.partition(mark)
        elif option != "data-raw" and value.startswith("@"):
            mark, content = "@", value[1:]
        if mark == "@":
            if content == "-" and len(given) == 1 and run.stdin is not None:
                content = run.stdin
            else:
                content = yield from _file(run, content, url)
            if "\0" in content or (option == "data-urlencode" and not content):
                raise Unreadable("curl's releases differ on data that is empty or holds a NUL")
            content = re.sub("[\r\n]", "", _whole_lines(content)) if option == "d" else content
        if option == "data-urlencode":
            content = f"{name}{'=' * bool(name)}{quote_plus(content)}"
        pieces.append(content)
    if len(pieces) > 1 and (options.has("json") or not all(pieces)):
        raise Unreadable("give curl one --json, or pieces of data of which none is empty")
    return "&".join(pieces)


def _whole_lines(content: str) -> str:
    if re.search("\r(?!\n)", content):  # older releases drop the rest of that line
        raise Unreadable("the data holds a lone carriage return; use --data-binary")
    return content


def _file(run: Run, name: str, url: Url) -> Generator[Found, None, str]:
    """The content enters the request's digest, so the decision is about these very bytes."""
    if name in ("-", "/dev/stdin"):
        raise Unreadable("what curl would read from its input is not known; give it as --data-raw")
    if run.site.routes and run.site.routes.covers(url):
        # Another call could change the file before curl reads it, and with it an amount.
        raise Unreadable(f"{url.origin} has routes, so give the data itself instead of a file")
    path = run.disk.path(name).real
    for found in run.disk.read(name):
        if isinstance(found, Effect):
            yield found._replace(pre_state_digest=file_state(path, durable=True))
        else:
            yield found
    if run.disk.touched(path):
        raise too_soon(path)
    with suppress(OSError, UnicodeError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                if len(content := file.read(MAX_WITNESSED + 1)) <= MAX_WITNESSED:
                    return content.decode()
    raise Unreadable(f"'{name}' must be a file of UTF-8 text, of {MAX_WITNESSED >> 20} MB at most")
