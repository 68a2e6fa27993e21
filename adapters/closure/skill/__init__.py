"""The Skill, instruction and file resolvers. They read a Skill, and run none of it."""

from adapters.closure.skill.layout import Found, find_skills
from adapters.closure.skill.part import Setup
from adapters.closure.skill.walk import links_to

__all__ = ["Found", "Setup", "find_skills", "links_to"]
