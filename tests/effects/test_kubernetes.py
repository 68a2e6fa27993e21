"""The contract for mcp-server-kubernetes."""

import json
import select
import socket

import pytest

from adapters.effects.contract import built_in
from adapters.effects.engine import normalize
from adapters.errors import Unreadable
from tests.effects.listed import assert_covers, npm_program, site_of, spelled

WEB = "apiVersion: apps/v1\nkind: Deployment\nmetadata:\n  name: web\n"
ROLE = {
    "apiVersion": "rbac.authorization.k8s.io/v1",
    "kind": "ClusterRoleBinding",
    "metadata": {"name": "system:a", "namespace": "dev"},
}
POD = {"resourceType": "po", "name": "web"}
SECRET = {"resourceType": "secret", "secretType": "generic", "name": "s"}


@pytest.fixture
def read(tmp_path):
    site = site_of("k8s", tmp_path.resolve())
    return lambda *call, **more: normalize(built_in("kubernetes"), site, *call, **more)


def short(found):
    return [each.replace("k8s/@current/", "") for each in spelled(found.effects)]


def test_the_contract_covers_the_real_server(tmp_path):
    program = npm_program("kubernetes", "mcp-server-kubernetes")
    with socket.create_server(("127.0.0.1", 0)) as cluster:
        # The server prefers this to any other source of a cluster's address.
        address = f"https://127.0.0.1:{cluster.getsockname()[1]}"
        config = {
            "clusters": [{"name": "c", "cluster": {"server": address}}],
            "users": [{"name": "u", "user": {"token": "none"}}],
            "contexts": [{"name": "x", "context": {"cluster": "c", "user": "u"}}],
            "current-context": "x",
        }
        env = {
            "KUBECONFIG_YAML": json.dumps(config | {"apiVersion": "v1"}),
            "TMPDIR": str(tmp_path),
        }
        assert_covers("kubernetes", tmp_path, program, env=env)
        assert select.select([cluster], [], [], 0)[0] == []


@pytest.mark.parametrize(
    "kind", ["deploy", "Deployment", "deployments", "deployments.apps", "deployment.v1.apps"]
)
def test_a_kind_has_one_spelling(read, kind):
    scaled = read("kubectl_scale", {"resourceType": kind, "name": "web", "replicas": 2})
    applied = read("kubectl_apply", {"manifest": WEB})
    assert short(scaled) == short(applied) == ["deploy.apply default/deployments/web"]


@pytest.mark.parametrize(
    ("tool", "arguments", "expected"),
    [
        ("kubectl_get", POD | {"namespace": "dev"}, "db.read dev/pods/web"),
        ("kubectl_get", POD | {"context": "arn:c/X"}, "db.read k8s/arn:c%2FX/default/pods/web"),
        (
            "kubectl_get",
            {"resourceType": "cm,no"},
            "db.read default/configmaps, db.read @cluster/nodes",
        ),
        ("kubectl_get", {"resourceType": "ing", "allNamespaces": True}, "db.read @all/ingresses"),
        ("kubectl_get", {"resourceType": "events"}, "db.read @all/events"),
        ("kubectl_get", {"resourceType": "events", "namespace": "dev"}, "db.read dev/events"),
        (
            "kubectl_get",
            {"resourceType": "services.serving.knative.dev"},
            "db.read default/serving.knative.dev, db.read @cluster/serving.knative.dev",
        ),
        ("kubectl_describe", POD, "db.read default/pods"),
        ("kubectl_logs", POD | {"resourceType": "pod"}, "db.read default/pods/web"),
        ("kubectl_logs", POD | {"resourceType": "job"}, "db.read default/pods"),
        (
            "kubectl_patch",
            POD | {"resourceType": "roles.rbac"},
            "permission.change default/roles/web",
        ),
        ("kubectl_patch", POD | {"dryRun": True}, "db.read default/pods/web"),
        ("kubectl_rollout", POD | {"subCommand": "status"}, "db.read default/pods/web"),
        ("kubectl_rollout", POD | {"subCommand": "undo"}, "deploy.apply default/pods/web"),
        ("kubectl_create", SECRET | {"namespace": "dev"}, "deploy.apply dev/secrets/s"),
        (
            "kubectl_delete",
            {"resourceType": "po", "labelSelector": "a"},
            "deploy.apply default/pods",
        ),
        (
            "kubectl_delete",
            {"resourceType": "ns", "name": "prod"},
            "deploy.apply @cluster/namespaces/prod, deploy.apply prod",
        ),
        ("kubectl_delete", {"manifest": WEB + "  namespace: a"}, "deploy.apply a/deployments/web"),
        (
            "exec_in_pod",
            {"name": "web", "command": ["/bin/ls", "-l"]},
            "process.run default/pods/web/%2Fbin%2Fls",
        ),
        (
            "node_management",
            {"operation": "drain", "nodeName": "n1"},
            "deploy.apply @cluster/nodes/n1, deploy.apply @all/pods",
        ),
        (
            "install_helm_chart",
            {"name": "db", "chart": "a/b", "namespace": "dev", "valuesFile": "/srv/v.yaml"},
            "tool.call k8s/install_helm_chart, deploy.apply dev/@helm/db, file.read /srv/v.yaml",
        ),
        ("kubectl_generic", {"command": "get", "args": ["-A"]}, "tool.call k8s/kubectl_generic"),
        ("kubectl_context", {"operation": "list"}, "db.read k8s/@config"),
        ("kubectl_context", {"operation": "set", "name": "x"}, "tool.call k8s/kubectl_context"),
    ],
)
def test_a_call_has_these_effects(read, tool, arguments, expected):
    assert ", ".join(short(read(tool, arguments))) == expected


def test_every_object_of_a_manifest_counts(read):
    listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": [ROLE]}, indent="\t")
    manifest = f"# Two\n---\n{WEB}  namespace: prod\n--- # next\n{WEB}---\n\n---\n{listed}\n"
    assert short(read("kubectl_apply", {"manifest": manifest, "namespace": "dev"})) == [
        "deploy.apply prod/deployments/web",
        "deploy.apply dev/deployments/web",
        "permission.change @cluster/clusterrolebindings/system:a",
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_folder_of_manifests_is_read_as_people_save_it(read, tmp_path, encoding):
    folder = tmp_path.resolve() / "app"
    folder.mkdir()
    (folder / "web.yml").write_text(f"---\n{WEB}", encoding, newline="\r\n")
    (folder / "README.md").write_text("Not: [a manifest")
    assert short(read("kubectl_apply", {"filename": "app"})) == [
        f"file.read {folder}",
        f"file.read {folder}/web.yml",
        "deploy.apply default/deployments/web",
    ]


def test_a_files_content_is_pre_state_and_its_name_is_judged_before_it_is_opened(read, tmp_path):
    file, call = tmp_path.resolve() / "web.yaml", ("kubectl_apply", {"filename": "web.yaml"})
    file.write_text(WEB)
    before = read(*call).effects[1]
    file.write_text(WEB + "spec: {replicas: 9}")
    assert read(*call).effects[1].pre_state_digest != before.pre_state_digest
    file.write_text("[not a manifest")
    assert short(read(*call, whole=False)) == [f"file.read {file}"]


def test_files_that_go_into_a_secret_are_read(read, tmp_path):
    (tmp_path / "key").touch()
    found = read("kubectl_create", SECRET | {"fromFile": ["id=key"]})
    assert short(found)[1:] == [f"file.read {tmp_path.resolve()}/key"]


@pytest.mark.parametrize(
    ("tool", "arguments"),
    [
        ("kubectl_get", POD | {"name": "-A"}),
        ("kubectl_get", POD | {"name": "secrets/a"}),
        ("kubectl_get", POD | {"resourceType": "secrets/a"}),
        ("kubectl_get", POD | {"resourceType": "widgets"}),
        ("kubectl_get", POD | {"namespace": ["prod"]}),
        ("kubectl_get", POD | {"allNamespaces": "false"}),
        ("kubectl_get", POD | {"context": "@current"}),
        ("kubectl_logs", {"resourceType": "deployment", "name": "--namespace=prod"}),
        ("kubectl_patch", POD | {"resourceType": "--filename=a"}),
        ("kubectl_rollout", POD | {"subCommand": "--namespace=prod"}),
        ("explain_resource", {"resource": "--v=9"}),
        ("node_management", {"operation": "cordon", "nodeName": "-lrole"}),
        ("exec_in_pod", {"name": "deploy/web", "command": ["ls"]}),
        ("kubectl_create", SECRET | {"secretType": "--from-file=a"}),
        ("kubectl_create", SECRET | {"output": "go-template-file=a"}),
        ("kubectl_create", SECRET | {"fromFile": ["a=b,c"]}),
        ("kubectl_create", SECRET | {"fromFileContent": [{"key": "a=b,c", "content": ""}]}),
        ("kubectl_create", {"resourceType": "job", "name": "j", "command": ["ls"], "dryRun": True}),
        ("kubectl_create", {"resourceType": "namespace", "manifest": WEB}),
        ("kubectl_delete", POD | {"allNamespaces": True}),
        ("kubectl_apply", {"filename": "https://files.example/a.yaml"}),
        ("kubectl_apply", {"filename": "*.yaml"}),
        ("kubectl_apply", {"filename": "-"}),
        ("uninstall_helm_chart", {"name": "db", "namespace": "dev", "context": "test"}),
        (
            "port_forward",
            {"resourceType": "po", "resourceName": "a", "localPort": 1, "targetPort": 1},
        ),
    ],
)
def test_a_value_that_kubectl_would_read_otherwise_is_refused(read, tool, arguments):
    with pytest.raises(Unreadable):
        read(tool, arguments)


@pytest.mark.parametrize(
    "manifest",
    [
        "",
        "# nothing",
        "- a",
        WEB + "  name: other",
        WEB + "  Namespace: prod",
        WEB + "  namespace: no",
        WEB + "  <<: {namespace: prod}",
        WEB + "  !!binary bmFtZXNwYWNl: prod",
        WEB + "Items: []",
        WEB + "...\n" + WEB,
        WEB + "---\xa0# a: b\nitems: []",
        WEB.replace("apps/v1", "v1"),
        json.dumps(ROLE) * 2,
        json.dumps({"items": [{"items": [ROLE]}]}),
        "[" * 2000,
        WEB + 'a: "\\UFFFFFFFF"',
        WEB + 'a: "\\U00110000"',
        pytest.param(WEB + "#" * (1 << 20), id="too large"),
    ],
    ids=lambda manifest: manifest[-24:],
)
def test_a_manifest_that_readers_disagree_on_is_refused(read, manifest):
    with pytest.raises(Unreadable):
        read("kubectl_apply", {"manifest": manifest})


def test_the_advice_for_a_delete_by_manifest_can_be_followed(read):
    with pytest.raises(Unreadable, match=r"give each object its `metadata\.namespace`"):
        read("kubectl_delete", {"manifest": WEB, "namespace": "dev"})
    found = read("kubectl_delete", {"manifest": WEB + "  namespace: dev"})
    assert short(found) == ["deploy.apply dev/deployments/web"]
