"""Programs that change files."""

import os
import re
from collections.abc import Iterator

from adapters.closure.paths import within
from adapters.effects.folder import (
    THROUGH_LINK,
    carried_link,
    entail,
    inside,
    link_to,
    move,
    on_path,
)
from adapters.effects.path import Reached, file_state, target
from adapters.effects.reader import Found
from adapters.effects.shell.disk import OUTPUTS, Change
from adapters.effects.shell.options import Options, Program, Run, placed
from adapters.errors import Unreadable
from closurebound.kernel.effect import Effect

_PLACING = "f,force i,interactive v,verbose t,target-directory= T,no-target-directory"
OPTIONS = {
    "chmod": "c,changes f,silent,quiet v,verbose R,recursive",
    "cp": f"{_PLACING} a,archive n,no-clobber P,no-dereference p r,R,recursive u",
    "ln": f"{_PLACING} n,no-dereference s,symbolic",
    "mkdir": "m,mode= p,parents v,verbose",
    "mv": f"{_PLACING} n,no-clobber u",
    "rm": "d,dir f,force i I r,R,recursive v,verbose",
    "rmdir": "ignore-fail-on-non-empty v,verbose",
    "tee": "a,append i,ignore-interrupts",
    "touch": "a c,no-create d,date= m r,reference= t=",
}


def _write(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS[run.name])
    for name in options.operands:
        if name == "-":  # a file to some releases, and the output to others
            raise run.unknown(name)
        yield from run.disk.write(name)
    for name in options.values("r"):
        yield from run.disk.read(name)


def _mkdir(run: Run) -> Iterator[Found]:
    options, disk = run.options(OPTIONS["mkdir"]), run.disk
    for name in options.operands:
        folder = disk.entry(name.rstrip("/") or name)
        yield from on_path("file.write", folder)
        if options.has("m"):
            yield from on_path("permission.change", folder)
        for slash in re.finditer("(?<=[^/])/+(?=[^/])", name) if options.has("p") else ():
            parent = disk.path(name[: slash.start()])
            if not disk.must_be_folder(parent.real):
                yield from on_path("file.write", parent)
                disk.note(Change.FOLDER, parent.real)
        if not os.path.lexists(folder.real) or disk.may_have(Change.REMOVED, folder.real):
            # In place of a link, it would change where each path through that name leads.
            disk.note(
                Change.REPLACED if os.path.islink(folder.real) else Change.FOLDER, folder.real
            )


def _remove(run: Run) -> Iterator[Found]:
    options = run.options(OPTIONS[run.name])
    for name in options.operands:
        top = run.disk.entry(name)
        yield from on_path("file.delete", top)
        for entry in run.disk.walk(top) if options.has("r") else ():
            yield from on_path("file.delete", entry.reached)
        run.disk.note(Change.REMOVED, top.real)


def _chmod(run: Run) -> Iterator[Found]:
    # A mode such as -x looks like an option. With one, every operand is a file.
    head = run.words[: run.words.index("--") if "--" in run.words else None]
    modes = {at for at, word in enumerate(head) if re.fullmatch("-[rwxXst][a-zX,+=-]*", word)}
    rest = [word for at, word in enumerate(run.words) if at not in modes]
    options = run._replace(words=rest).options(OPTIONS["chmod"])
    names = options.operands
    if names and not modes:
        placed(names[0])
        names = names[1:]
    for name in names:
        top = run.disk.path(name)
        yield from _mode(top)
        run.disk.note(Change.MODE, top.real)
        for entry in run.disk.walk(top) if options.has("R") else ():
            yield from () if entry.link else _mode(entry.reached)


def _mode(reached: Reached) -> Iterator[Found]:
    """A file that may not be written may not be opened up either."""
    effect, *spelled = on_path("permission.change", reached)
    assert isinstance(effect, Effect)
    yield effect._replace(pre_state_digest=file_state(reached.real, durable=False))
    yield from spelled
    yield from entail("file.write", reached)


def _placings(run: Run, options: Options) -> Iterator[tuple[str, list[str]]]:
    """Each source, and where it goes: to either of two places, if the call may make the folder."""
    sources, folders = options.operands, options.values("t")
    if len(folders) > 1 or not sources or (len(sources) + len(folders) < 2 and run.name != "ln"):
        raise Unreadable(f"{run.name} needs a source and one destination")
    as_name, as_folder = False, True
    if folders or len(sources) == 1:
        last = folders[0] if folders else "."
    else:
        sources, last = sources[:-1], placed(sources[-1])
    if not folders and len(options.operands) == 2:
        unfollowed = run.name == "ln" and options.has("n") and run.disk.entry(last).real
        if options.has("T") or last in OUTPUTS or (unfollowed and os.path.islink(unfollowed)):
            as_name, as_folder = True, False
        else:
            real = run.disk.path(last).real
            as_name, as_folder = not run.disk.must_be_folder(real), run.disk.may_be_folder(real)
    for source in sources:
        name = os.path.basename(source.rstrip("/"))
        if name == "..":
            raise run.unknown(source)
        yield source, [last] * as_name + [os.path.join(last, name)] * as_folder


def _entries(run: Run, places: list[str]) -> list[Reached]:
    """A rename or a new link never goes through a link, whatever slashes follow its name."""
    return [run.disk.entry(each.rstrip("/") or each) for each in places]


def _new_link(run: Run, link: Reached, text: str) -> Iterator[Found]:
    """A link to a folder also gives each of its entries a new name."""
    leads = run.disk.path(os.path.join(os.path.dirname(link.real), text))
    yield from link_to(leads)
    yield from entail("file.write", inside(link, THROUGH_LINK))
    for entry in run.disk.walk(leads, depth=1):
        yield from entail("file.write", inside(link, entry.below))


def mv(run: Run, options: Options) -> Iterator[Found]:
    disk = run.disk
    for name, places in _placings(run, options):
        source, destinations = disk.entry(name), _entries(run, places)
        for destination in destinations:
            if os.path.islink(source.real):  # `move` would look into the folder that it leads to
                yield from on_path("file.delete", source)
                yield from on_path("file.read", source)
                yield from on_path("file.write", destination)
                yield from _new_link(run, destination, os.readlink(source.real))
                continue
            yield from move(source, destination)
            for made in disk.made_in(source.real):
                below = made.removeprefix(source.real)
                yield from move(inside(source, below), inside(destination, below))
        is_file = os.path.isfile(source.real) or not os.path.exists(source.real)
        for destination in destinations:
            links = any(os.path.islink(each.real) for each in (source, destination))
            plain = is_file and not links and not disk.may_be_folder(source.real)
            disk.note(Change.FILE if plain else Change.REPLACED, destination.real)
        # The working directory may be in a folder, and moves with it.
        disk.note(
            Change.REPLACED if disk.may_be_folder(source.real) else Change.REMOVED, source.real
        )


def _ln(run: Run) -> Iterator[Found]:
    options, disk = run.options(OPTIONS["ln"]), run.disk
    for name, places in _placings(run, options):
        links = _entries(run, places)
        for link in links:
            yield from on_path("file.write", link)
            if options.has("s"):
                yield from _new_link(run, link, name)
                continue
            # A second name for the same file gives all that the first does.
            source = (disk.entry if run.gnu else disk.path)(name)
            yield from on_path("file.read", source)
            yield from on_path("file.write", source)
            yield from entail("permission.change", source)
            if os.path.islink(source.real):
                yield from _new_link(run, link, os.readlink(source.real))
        for link in links:
            disk.note(Change.REPLACED, link.real)


def _cp(run: Run) -> Iterator[Found]:
    options, disk = run.options(OPTIONS["cp"]), run.disk
    if options.has("a", "r") and not run.gnu:
        raise Unreadable("only GNU's cp is known well enough to copy a folder; copy its files")
    for name, places in _placings(run, options):
        source = disk.entry(name) if options.has("a", "r", "P") else None
        if source and (os.path.islink(source.real) or disk.may_be_folder(source.real)):
            yield from _copy_entries(run, source, places, deep=options.has("a", "r"))
        else:
            # Such a copy of a device or a pipe is another one, under a name of the caller's.
            if source and os.path.exists(source.real) and not os.path.isfile(source.real):
                raise Unreadable(f"'{name}' is no plain file; copy it without -a, -r and -P")
            yield from disk.read(name)
            yield from _copy_file(run, places, options)


def _copy_file(run: Run, places: list[str], options: Options) -> Iterator[Found]:
    for place in places:
        yield from run.disk.write(place)
        if options.has("a", "p"):  # it sets the mode, even of /dev/null
            yield from on_path("file.write", run.disk.path(place))
        if options.has("a", "f") and os.path.islink((link := run.disk.entry(place)).real):
            yield from on_path("file.write", link)
            run.disk.note(Change.REPLACED, link.real)


def _copy_entries(run: Run, source: Reached, places: list[str], *, deep: bool) -> Iterator[Found]:
    """Links are copied as links. A file is written through a link that is in its place."""
    disk = run.disk
    yield from on_path("file.read", source)
    destinations = [disk.entry(each) for each in places]
    for top in destinations:
        folder = disk.may_be_folder(source.real)
        if folder and within(top.real, source.real):
            raise Unreadable("cp would copy a folder into itself; choose a place outside it")
        disk.made_in(top.real)  # raises if the call puts links there
        yield from _copied(run, top, folder=folder, link=os.path.islink(source.real))
        if os.path.islink(source.real):
            yield from _new_link(run, top, os.readlink(source.real))
        for entry in disk.walk(source) if deep else ():
            yield from on_path("file.read", entry.reached)
            yield from _copied(run, inside(top, entry.below), folder=entry.folder, link=entry.link)
            if entry.link:
                yield from carried_link(entry.reached.real, top.real + entry.below, entry.below)
    for top in destinations:
        disk.note(Change.REPLACED, top.real)


def _copied(run: Run, place: Reached, *, folder: bool, link: bool) -> Iterator[Found]:
    yield from on_path("file.write", place)
    if os.path.islink(place.real) and not link:
        if folder:
            raise Unreadable(f"'{target(place.real)}' is a link; copy the folder to where it leads")
        yield from run.disk.write(place.real)


PROGRAMS: dict[str, Program] = {
    "chmod": _chmod,
    "cp": _cp,
    "ln": _ln,
    "mkdir": _mkdir,
    "mv": lambda run: mv(run, run.options(OPTIONS["mv"])),
    "rm": _remove,
    "rmdir": _remove,
    "tee": _write,
    "touch": _write,
}
