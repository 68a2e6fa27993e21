"""closure.yaml: what a Skill says that it needs, and the effects that it gives up."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from adapters.closure.model import Deployment, Weights
from adapters.closure.node.code import specifier_links
from adapters.closure.node.lookup import Scope, package_name
from adapters.closure.python.distribution import require
from adapters.closure.python.requirements import read_requirement
from adapters.closure.python.skill import skill_environment
from adapters.closure.redaction import public_url
from adapters.closure.resolve import Link, Reference, World
from adapters.closure.service import Service
from adapters.closure.skill.ceiling import Effects, compile_ceiling
from adapters.closure.skill.layout import find_skills
from adapters.closure.skill.mentions import is_path
from adapters.closure.skill.part import Part, Setup, Step
from adapters.closure.skill.reach import Reach
from adapters.document import MAX_BYTES, Document, Model, Several, Versioned
from adapters.errors import Problem, Unreadable, suggest
from closurebound.kernel.graph import EdgeKind

Text = Annotated[str, Field(min_length=1, max_length=1024)]
Texts = Annotated[Several[Text], BeforeValidator(lambda written: written or [])]
_OrEmpty = BeforeValidator(lambda written: written or {})


class _Model(Model):
    weights: Text | None = None
    provider: Text | None = None
    deployment: Text | None = None
    epoch: str = ""

    @model_validator(mode="after")
    def _one_way(self) -> "_Model":
        hosted = self.provider, self.deployment
        if any([*hosted, self.epoch]) if self.weights else not all(hosted):
            raise ValueError("give either `weights`, or `provider` and `deployment`.")
        return self


class _Service(Model):
    url: Text
    audience: Text | None = None
    contract: Text | None = None
    epoch: str = ""


class _Packages(Model):
    pypi: Texts = []
    npm: Texts = []


class _File(Versioned):
    skills: Texts = []
    files: Texts = []
    packages: Annotated[_Packages, _OrEmpty] = Field(default_factory=_Packages)
    models: Annotated[dict[Text, _Model], _OrEmpty] = {}
    services: Annotated[dict[Text, _Service], _OrEmpty] = {}
    effects: Annotated[Effects, _OrEmpty] = Field(default_factory=Effects)


def declared_steps(world: World, reach: Reach, source: str, setup: Setup) -> Iterator[Step]:
    """A file that does not load stops the Skill: it may have been meant to narrow effects."""
    path = os.path.join(reach.root, source)
    data = world.disk.read(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise Problem(f"{path} is larger than {MAX_BYTES >> 20} MiB. Shorten it.")
    document = Document(path, data)
    file = document.parse(_File)

    @contextmanager
    def checking(written: str, *at: str | int) -> Iterator[None]:
        try:
            if not is_path(written):
                raise ValueError("is too long, or holds a control character")
            yield
        except ValueError as error:
            raise document.problem(at, f"'{written}' {error}.") from None

    for index, written in enumerate(file.skills):
        with checking(written, "skills", index):
            yield from _skills(world, reach, written, source)
    for index, written in enumerate(file.files):
        with checking(written, "files", index):
            yield from reach.declared(written, source)
    for registry in ("pypi", "npm"):
        for index, written in enumerate(getattr(file.packages, registry)):
            with checking(written, "packages", registry, index):
                links = _package(world, reach, registry, written, setup)
                yield from (Step(EdgeKind.IMPORTS, link.to, source) for link in links)
    for name, model in file.models.items():
        found: Reference
        if model.weights:
            with checking(model.weights, "models", name, "weights"):
                found = Weights(name, reach.locate(model.weights))
        else:
            found = Deployment(name, model.provider or "", model.deployment or "", model.epoch)
        yield Step(EdgeKind.LOADS, found, source)
    for name, service in file.services.items():
        yield Step(EdgeKind.INVOKES, _service(document, name, service), source)
    if ceiling := compile_ceiling(world.disk, document, file.effects, setup.ops):
        yield Step(EdgeKind.DECLARES_EFFECT, ceiling, source)


def _skills(world: World, reach: Reach, written: str, source: str) -> list[Step]:
    """By path; or by name, among the Skills beside this one and else all within the boundary."""
    if written.startswith((".", "/", "~")):
        steps = reach.declared(written, source)
        if any(isinstance(step.to, Part) and step.to.kind != "skill" for step in steps):
            raise ValueError("is no Skill. List it under `files`")
        return steps
    beside = os.path.dirname(reach.root) if reach.root != reach.boundary else reach.root
    for folder in (beside, reach.boundary):
        known = find_skills(world.disk, folder)
        if named := [each for each in known if each.answers_to(written)]:
            return [Step(EdgeKind.LOADS, Part("skill", each.path), source) for each in named]
    hint = suggest(written, {each.name for each in known})
    raise ValueError(f"is no Skill in {reach.boundary}. {hint.removesuffix('.')}")


def _package(world: World, reach: Reach, registry: str, written: str, setup: Setup) -> list[Link]:
    if registry == "npm":
        if package_name(written) != written:
            raise ValueError("is no package's name. Leave the version out: what is there is bound")
        return list(specifier_links(world, written, reach.root, Scope(reach.root, reach.boundary)))
    if read_requirement(written, "", "") is None:
        raise ValueError("is no requirement. Write it as in requirements.txt")
    return list(
        require(
            skill_environment(world, reach.root, reach.boundary, setup.python, setup.home),
            written,
            "",
        )
    )


def _service(document: Document, name: str, service: _Service) -> Service:
    try:
        url = public_url(service.url)
    except Unreadable as error:
        raise document.problem(("services", name, "url"), f"url: {error}.") from None
    facts = {"url": url, "audience": service.audience or url, "contract": service.contract}
    return Service(name, tuple((key, fact) for key, fact in facts.items() if fact), service.epoch)
