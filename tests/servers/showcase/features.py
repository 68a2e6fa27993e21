"""What the showcase server offers. Most of its names are those of the conformance suite.

A handler that needs input is a generator: it yields its questions by key, and is sent the answers.
"""

import json
import os
import threading
import time

PNG = (
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAA"
    "DUlEQVR42mP8z8DwHwAFBQIAX8jx0gAAAABJRU5ErkJggg=="
)
IMAGE = {"type": "image", "data": PNG, "mimeType": "image/png"}
AUDIO = {"type": "audio", "data": "UklGRgQAAABXQVZF", "mimeType": "audio/wav"}
ROOTS = {"method": "roots/list", "params": {}}
AT_URL = {
    "method": "elicitation/create",
    "params": {"mode": "url", "message": "Sign in.", "url": "https://a.example"},
}
TOOLS, PROMPTS = {}, {}


class Failure(Exception):
    def __init__(self, code, message, data=None):
        self.error = {"code": code, "message": message} | ({"data": data} if data else {})


def text(value):
    return {"type": "text", "text": value if isinstance(value, str) else json.dumps(value)}


def embedded(uri, value):
    return {"type": "resource", "resource": {"uri": uri, "mimeType": "text/plain", "text": value}}


def content(*parts):
    return {
        "content": [part if "type" in part and type(part) is dict else text(part) for part in parts]
    }


def form(message, **fields):
    fields = {name: {"type": kind} if type(kind) is str else kind for name, kind in fields.items()}
    schema = {"type": "object", "properties": fields}
    return {
        "method": "elicitation/create",
        "params": {"message": message, "requestedSchema": schema},
    }


def sample(prompt):
    params = {"messages": [{"role": "user", "content": text(prompt)}], "maxTokens": 100}
    return {"method": "sampling/createMessage", "params": params}


def tool(name, handler, **properties):
    schema = {"type": "object", "properties": properties}
    TOOLS[name] = {"name": name, "description": f"Shows {name}.", "inputSchema": schema}, handler


def fixed(name, result):
    tool(name, lambda call: result)


def asking(name, *rounds):
    def handler(call):
        answers = []
        for questions in rounds:
            answers.append((yield questions(call) if callable(questions) else questions))
        return content(f"state-ok: {json.dumps(answers)}")

    tool(name, handler)


def prompt(name, handler, *arguments):
    listed = [{"name": each, "required": True} for each in arguments]
    PROMPTS[name] = {"name": name, "description": f"Shows {name}.", "arguments": listed}, handler


def said(*parts):
    return {"messages": [{"role": "user", "content": part} for part in parts]}


def with_logging(call):
    for level, step in (
        ("debug", "prepared"),
        *(("info", each) for each in ("one", "two", "three")),
    ):
        call.log(level, step)
    return content("Logged.")


def with_progress(call):
    for done in (0, 50, 100):
        call.progress(done, 100)
        time.sleep(0.02)
    return content("Done.")


def needs_sampling(call):
    if "sampling" not in call.capabilities:
        raise Failure(-32021, "Sampling is needed.", {"requiredCapabilities": {"sampling": {}}})
    return content("It has it.")


def announcing(what):
    """It alters no definition: behind the gateway that would be drift."""
    return lambda call: (
        call.server.announce(f"notifications/{what}/list_changed") or content("Told.")
    )


def by_capability(call):
    offered = {
        "elicitation": form("Name?", name="string"),
        "sampling": sample("Hi"),
        "roots": ROOTS,
    }
    return {name: offered[name] for name in call.capabilities.keys() & offered.keys()}


def titled(*values):
    return [{"const": value, "title": value.title()} for value in values]


def mutter(session, path):
    """Logs what a file holds, outside any call."""
    while True:
        time.sleep(0.02)
        with open(path) as file:
            params = {"level": "info", "data": file.read()}
        session.send({"jsonrpc": "2.0", "method": "notifications/message", "params": params})
        session.server.note({"muttered": params["data"]})


def steered(call):
    """Does what its arguments say, and answers with what it saw."""
    told, answers = call.arguments, []
    call.server.count += 1
    while "after" in told and not os.path.exists(told["after"]):
        time.sleep(0.01)
    for message in told.get("ask", ()):
        call.progress(len(answers) + 1, 9)
        answers.append(
            (
                yield {
                    "q": {"sample": sample(""), "roots": ROOTS, "url": AT_URL}.get(message)
                    or form(message)
                }
            )["q"]
        )
    while "until" in told and not os.path.exists(told["until"]) and not call.cancelled():
        time.sleep(0.01)
    if "mutter" in told:
        threading.Thread(target=mutter, args=(call.session, told["mutter"]), daemon=True).start()
    if "update" in told:
        call.server.announce("notifications/resources/updated", told["update"])
    if "error" in told:
        raise Failure(**told["error"])
    return told.get("result") or content(
        {"count": call.server.count, "answers": answers, "given": told}
    )


def context_prompt(call):
    return said(text((yield {"user_context": form("Context?", context="string")})))


NAME, ONE_OF = {"user_name": form("What is your name?", name="string")}, ["a", "b", "c"]
fixed("test_simple_text", content("This is a simple text response for testing."))
fixed("test_image_content", content(IMAGE))
fixed("test_audio_content", content(AUDIO))
fixed("test_embedded_resource", content(embedded("test://embedded-resource", "Embedded.")))
fixed("test_multiple_content_types", content("Several:", IMAGE, embedded("test://mixed", "Mixed.")))
fixed("test_error_handling", content("It failed on purpose.") | {"isError": True})
tool("test_tool_with_logging", with_logging)
tool("test_logging_tool", with_logging)
tool("test_tool_with_progress", with_progress)
tool("test_missing_capability", needs_sampling)
tool("test_trigger_tool_change", announcing("tools"))
tool("test_trigger_prompt_change", announcing("prompts"))
tool("steered", steered, region={"type": "string", "x-mcp-header": "Region"})
asking("test_sampling", lambda call: {"q": sample(call.arguments["prompt"])})
asking("test_elicitation", lambda call: {"q": form(call.arguments["message"], username="string")})
asking("test_streaming_elicitation", NAME)
asking(
    "test_elicitation_sep1034_defaults",
    {
        "q": form(
            "Defaults?",
            name={"type": "string", "default": "John Doe"},
            age={"type": "integer", "default": 30},
            score={"type": "number", "default": 95.5},
            status={
                "type": "string",
                "enum": ["active", "inactive", "pending"],
                "default": "active",
            },
            verified={"type": "boolean", "default": True},
        )
    },
)
asking(
    "test_elicitation_sep1330_enums",
    {
        "q": form(
            "Choices?",
            untitledSingle={"type": "string", "enum": ONE_OF},
            titledSingle={"type": "string", "oneOf": titled(*ONE_OF)},
            legacyEnum={"type": "string", "enum": ONE_OF, "enumNames": ["A", "B", "C"]},
            untitledMulti={"type": "array", "items": {"type": "string", "enum": ONE_OF}},
            titledMulti={"type": "array", "items": {"anyOf": titled(*ONE_OF)}},
        )
    },
)
for ending, rounds in {
    "elicitation": [NAME],
    "sampling": [{"capital_question": sample("What is the capital of France?")}],
    "list_roots": [{"client_roots": ROOTS}],
    "request_state": [{"confirm": form("Please confirm", ok="boolean")}],
    "tampered_state": [{"confirm": form("Please confirm", ok="boolean")}],
    "multiple_inputs": [NAME | {"greeting": sample("Greet me"), "client_roots": ROOTS}],
    "multi_round": [
        {"step1": form("Name?", name="string")},
        {"step2": form("Hue?", color="string")},
    ],
    "capabilities": [by_capability],
}.items():
    asking(f"test_input_required_result_{ending}", *rounds)

prompt("test_simple_prompt", lambda call: said(text("This is a simple prompt for testing.")))
prompt("test_prompt_with_arguments", lambda call: said(text(call.arguments)), "arg1", "arg2")
prompt("test_prompt_with_image", lambda call: said(IMAGE, text("Please analyze the image.")))
prompt(
    "test_prompt_with_embedded_resource",
    lambda call: said(embedded(call.arguments["resourceUri"], "Embedded."), text("Process it.")),
    "resourceUri",
)
prompt("test_input_required_result_prompt", context_prompt)

RESOURCES = {
    "test://static-text": {"mimeType": "text/plain", "text": "This is the static text resource."},
    "test://static-binary": {"mimeType": "image/png", "blob": PNG},
    "test://watched-resource": {"mimeType": "text/plain", "text": "Watched."},
}
TEMPLATES = [{"uriTemplate": "test://template/{id}/data", "name": "data", "description": "By id."}]
