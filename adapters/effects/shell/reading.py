"""Programs that read files, or touch none."""

import os
import re
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase

from adapters.effects.folder import on_path
from adapters.effects.path import MAX_PATH
from adapters.effects.reader import Found
from adapters.effects.shell.options import Options, Program, Run, placed
from adapters.errors import Unreadable

_ENDS = "# c,bytes= n,lines= q,quiet,silent v,verbose z,zero-terminated"
_SUMS = "b,binary t,text tag z,zero"
#: Each of their operands is a file to read.
_FILTERS = {
    "base64": "d,decode i,ignore-garbage w,wrap=",
    "cat": "A,show-all b,number-nonblank e E,show-ends n,number s,squeeze-blank t T,show-tabs u "
    "v,show-nonprinting",
    "cmp": "b,print-bytes l,verbose s,quiet,silent n,bytes=",
    "cut": "b,bytes= c,characters= d,delimiter= f,fields= n complement s,only-delimited "
    "output-delimiter= z,zero-terminated",
    "head": _ENDS,
    "md5sum": _SUMS,
    "nl": "b,body-numbering= n,number-format= s,number-separator= v,starting-line-number= "
    "w,number-width=",
    "sha256sum": _SUMS,
    "tac": "b,before r,regex s,separator=",
    "tail": _ENDS,
    "wc": "c,bytes m,chars l,lines L,max-line-length w,words",
}
#: None of their operands is a file.
_CALCULATORS = {
    "basename": "a,multiple s,suffix= z,zero",
    "dirname": "z,zero",
    "seq": "f,format= s,separator= w,equal-width",
    "sleep": "",
    "tr": "c,C,complement d,delete s,squeeze-repeats t,truncate-set1",
    "uname": "a,all s,kernel-name n,nodename r,kernel-release m,machine o,operating-system",
    "whoami": "",
}
OPTIONS = {
    **_FILTERS,
    **_CALCULATORS,
    "date": "d,date= u,utc,universal R,rfc-email I,iso-8601? rfc-3339=",
    "diff": "q,brief s,report-identical-files c u C= U= context? unified? y,side-by-side W,width= "
    "p,show-c-function label= r,recursive N,new-file i,ignore-case b,ignore-space-change "
    "w,ignore-all-space B,ignore-blank-lines a,text strip-trailing-cr color? x,exclude=",
    "grep": "# E,extended-regexp F,fixed-strings G,basic-regexp P,perl-regexp e,regexp= f,file= "
    "i,ignore-case w,word-regexp x,line-regexp z,null-data s,no-messages v,invert-match "
    "m,max-count= b,byte-offset n,line-number line-buffered H,with-filename h,no-filename "
    "o,only-matching q,quiet,silent binary-files= U,binary a,text I r,recursive "
    "R,dereference-recursive include= exclude= exclude-dir= L,files-without-match "
    "l,files-with-matches c,count Z,null B,before-context= A,after-context= C,context= "
    "color,colour?",
    "ls": "1 a,all A,almost-all b,escape B,ignore-backups ignore! c C color? d,directory F "
    "classify? full-time g group-directories-first G,no-group h,human-readable i,inode l m "
    "n,numeric-uid-gid o p Q,quote-name r,reverse R,recursive s,size si S sort= time= "
    "time-style= t u U v x X",
    "sort": "b,ignore-leading-blanks d,dictionary-order f,ignore-case g,general-numeric-sort "
    "M,month-sort h,human-numeric-sort n,numeric-sort R,random-sort r,reverse V,version-sort "
    "version! c C k,key= m,merge o,output= s,stable t,field-separator= u,unique z,zero-terminated",
    "stat": "L,dereference c,format= printf= t,terse",
    "uniq": "c,count d,repeated D f,skip-fields= i,ignore-case s,skip-chars= u,unique "
    "z,zero-terminated w,check-chars=",
}
_FIND_WORDS = re.compile(
    r"[()!,]|-(not|a|and|o|or|true|false|print0?|ls|prune|quit|empty|depth|xdev|mount|readable"
    r"|writable|executable)"
)
_FIND_TESTS = re.compile(
    r"-(i?(name|path|regex|wholename|lname)|regextype|type|size|perm|user|group|links|printf"
    r"|[acm](min|time)|m(in|ax)depth|newer([aBcm]t)?)"
)


def _inputs(run: Run, names: list[str]) -> Iterator[Found]:
    for name in names:
        yield from () if name == "-" else run.disk.read(name)


def _filter(run: Run) -> Iterator[Found]:
    return _inputs(run, run.options(OPTIONS[run.name]).operands)


def _calculator(run: Run) -> Iterator[Found]:
    run.options(OPTIONS[run.name])
    return iter(())


def _date(run: Run) -> Iterator[Found]:
    for word in run.options(OPTIONS["date"]).operands:
        if not word.startswith("+"):  # it would set the clock
            raise run.unknown(word)
    return iter(())


def _printf(run: Run) -> Iterator[Found]:
    """As bash's own command it can set a variable, such as PATH."""
    words = run.words[1:] if run.words and run.words[0] == "--" else run.words
    form = placed(words[0]) if words else ""
    option = words is run.words and form.startswith("-")
    if option or re.search(r"%[^A-Za-z%]*+[hjlLtz]*+n", form.replace("%%", "").replace("\\n", "")):
        raise run.unknown(form)
    return iter(())


def _test(run: Run) -> Iterator[Found]:
    """Only the short forms: in bash, `-v 'a[$(command)]'` runs the command."""
    words = [placed(each) for each in run.words[: -1 if run.name == "[" else None]]
    words = words[1:] if words[:1] == ["!"] else words
    if len(words) == 2 and re.fullmatch("-[defhLrswx]", words[0]):
        return run.disk.read(words[1])
    if len(words) == 2 and words[0] in ("-n", "-z"):
        return iter(())
    if len(words) == 3 and re.fullmatch("[=!]?=|-(eq|ne|[lg][te])", words[1]):
        return iter(())
    raise run.unknown(" ".join(words))


def _sort(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS["sort"])
    yield from _inputs(run, options.operands)
    for name in options.values("o"):
        yield from run.disk.write(name)


def _uniq(run: Run) -> Iterator[Found]:
    names = [placed(each) for each in run.options(OPTIONS["uniq"]).operands]
    if odd := [each for each in names if each.startswith("+")]:  # an option of old
        raise run.unknown(odd[0])
    yield from _inputs(run, names[:1])
    for name in names[1:]:
        yield from () if name == "-" else run.disk.write(name)


def _stat(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS["stat"])
    for name in options.operands:
        yield from on_path(
            "file.read", (run.disk.path if options.has("L") else run.disk.entry)(name)
        )


def _names(run: Run, start: str, levels: int, *, follow: bool = True) -> Iterator[Found]:
    """A walk that shows names reads the folders that it lists, and no file."""
    top = run.disk.path(start) if follow else run.disk.entry(start)
    yield from on_path("file.read", top)
    for entry in run.disk.walk(top, depth=max(levels - 1, 0)):
        yield from on_path("file.read", entry.reached) if entry.folder else ()


def _ls(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS["ls"])
    for start in options.operands or ["."]:
        yield from _names(run, start, MAX_PATH if options.has("R") else 1)


def _find(run: Run) -> Iterator[Found]:
    count = next((i for i, w in enumerate(run.words) if re.match(r"-.|[(!]\Z", w)), len(run.words))
    words, levels, compared = iter(map(placed, run.words[count:])), MAX_PATH, []
    for word in words:
        value = next(words, None) if _FIND_TESTS.fullmatch(word) else None
        if value is None and not _FIND_WORDS.fullmatch(word):
            raise run.unknown(word)
        if word == "-maxdepth":
            levels = int(value) if value and re.fullmatch("[0-9]{1,4}", value) else MAX_PATH
        elif word == "-newer" and value:
            compared.append(value)
    for start in run.words[:count] or ["."]:
        yield from _names(run, start, levels, follow=False)
    for name in compared:
        yield from run.disk.read(name)


def _contents(
    run: Run, start: str, skip: Callable[[str, bool], bool], *, follow: bool, depth: int = MAX_PATH
) -> Iterator[Found]:
    yield from _inputs(run, [start])
    if start not in ("-", "/dev/stdin"):
        for entry in run.disk.walk(run.disk.path(start), depth=depth, follow=follow, skip=skip):
            yield from () if entry.link else on_path("file.read", entry.reached)


def _skipping(
    options: Options, files: tuple[str, ...], folders: str
) -> Callable[[str, bool], bool]:
    """Only plain globs are heeded. With any other, all is taken to be read."""
    rules = [(name, glob) for name, glob in options.given if name in files]
    if not all(_is_plain(glob) for _, glob in rules):
        rules = []
    closed = list(filter(_is_plain, options.values(folders)))

    def skip(name: str, folder: bool) -> bool:
        if folder:
            return any(fnmatchcase(name, glob) for glob in closed)
        matching = [rule for rule, glob in rules if fnmatchcase(name, glob)]
        return matching[-1] != "include" if matching else bool(rules) and rules[0][0] == "include"

    return skip


def _is_plain(glob: str) -> bool:
    return bool(re.fullmatch(r"[\w.*+-]{1,255}", glob, re.ASCII))


def _grep(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS["grep"])
    names = options.operands
    if names and not options.has("e", "f"):
        placed(names[0])
        names = names[1:]
    yield from _inputs(run, options.values("f"))
    if not options.has("r", "R"):
        yield from _inputs(run, names)
        return
    skip = _skipping(options, ("include", "exclude"), "exclude-dir")
    for start in names or ["."]:
        yield from _contents(run, start, skip, follow=options.has("R"))


def _diff(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS["diff"])
    if len(options.operands) != 2:
        raise Unreadable("diff compares two files or two folders; give two")
    skip, depth = _skipping(options, ("x",), "x"), MAX_PATH if options.has("r") else 1
    for one, other in (options.operands, options.operands[::-1]):
        streams = {one, other} & {"-", "/dev/stdin"}
        if streams or not run.disk.may_be_folder(run.disk.path(one).real):
            yield from _inputs(run, [one])
            continue
        facing = run.disk.path(other).real
        if run.disk.may_be_folder(facing) or options.has("N"):
            yield from _contents(run, one, skip, follow=True, depth=depth)
        if not run.disk.must_be_folder(facing):
            yield from _inputs(run, [one, os.path.join(one, os.path.basename(other.rstrip("/")))])


PROGRAMS: dict[str, Program] = {
    **dict.fromkeys(_FILTERS, _filter),
    **dict.fromkeys(_CALCULATORS, _calculator),
    **dict.fromkeys(("echo", "false", "pwd", "true"), lambda run: ()),
    "[": _test,
    "date": _date,
    "diff": _diff,
    "find": _find,
    "grep": _grep,
    "ls": _ls,
    "printf": _printf,
    "sort": _sort,
    "stat": _stat,
    "test": _test,
    "uniq": _uniq,
}
