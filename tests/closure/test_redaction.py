"""Which scripts are taken to hold a secret."""

import pytest

from adapters.closure.redaction import holds_secret


@pytest.mark.parametrize(
    "code",
    [
        'API_KEY = "hunter2"',
        "password: str = 'hunter2'",
        'module.exports = {"token": `hunter2`}',
        'os.environ["TOKEN"] = "hunter2"',
        'os.environ.get("DB_PASSWORD", "hunter2")',
        "process.env.SECRET || 'hunter2'",
        'connect("postgres://me:hunter2@db")',
        'post("https://host/T0/hunter2LqmZpnVbcRtXkdWyz")',
        'Client("' + "a1" * 16 + '")',
        'os.getenv("SECRET") or "swordfish"',
        'login(password="correct horse")',
        'apiKey: "swordfish"',
        'KEY_FOR_STAGING = "hunter2"',
        '{"Authorization": "Basic bWU6aHVudGVyMg=="}',
        "# ghp_" + "x" * 20,
    ],
)
def test_a_literal_secret_is_found(code):
    assert holds_secret(code)


@pytest.mark.parametrize(
    "code",
    [
        "sorted(rows, key=len)",
        'token = os.environ["API_TOKEN"]',
        "const key = process.env.API_KEY",
        'import {Server} from "@modelcontextprotocol/sdk/server/index.js"',
        'get("https://api.example/v2/books")',
        '{"progressToken": token, "progress": 1}',
        '{"Authorization": f"Bearer {token}", "token_type": "Bearer"}',
        "headers = {authorization: `Bearer ${token}`}  // or basic authentication",
        'FIELDS = ["token", "name", "key", "value"]; row.get("key", "none")',
        'author = "Someone"; sort_key = "name"; column(key="title")',
        'TOKEN_URL = "https://id.example/oauth2/token"; token = "API_TOKEN"',
        '{"token": "The token to look up"}',
        'connect(f"postgres://{user}:{password}@db"); clone("ssh://git@host/a")',
        'get(f"https://api.example/{repository_owner_and_name}")',
    ],
)
def test_ordinary_code_holds_none(code):
    assert not holds_secret(code)
