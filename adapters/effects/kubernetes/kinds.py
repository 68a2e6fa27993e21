"""Kubernetes kinds, in one spelling each: the plural that the API uses."""

import re
from typing import NamedTuple

from adapters.errors import Unreadable

RBAC = "rbac.authorization.k8s.io"
#: By API group: each kind with its short name. A leading "^" marks one outside any namespace.
_BUILT_IN = {
    "": "ConfigMap:cm Endpoints:ep Event:ev LimitRange:limits PersistentVolumeClaim:pvc Pod:po "
    "PodTemplate ReplicationController:rc ResourceQuota:quota Secret Service:svc "
    "ServiceAccount:sa ^ComponentStatus:cs ^Namespace:ns ^Node:no ^PersistentVolume:pv",
    "admissionregistration.k8s.io": "^MutatingWebhookConfiguration ^ValidatingAdmissionPolicy "
    "^ValidatingAdmissionPolicyBinding ^ValidatingWebhookConfiguration",
    "apiextensions.k8s.io": "^CustomResourceDefinition:crd:crds",
    "apiregistration.k8s.io": "^APIService",
    "apps": "ControllerRevision DaemonSet:ds Deployment:deploy ReplicaSet:rs StatefulSet:sts",
    "autoscaling": "HorizontalPodAutoscaler:hpa",
    "batch": "CronJob:cj Job",
    "certificates.k8s.io": "^CertificateSigningRequest:csr",
    "coordination.k8s.io": "Lease",
    "discovery.k8s.io": "EndpointSlice",
    "events.k8s.io": "Event:ev",
    "networking.k8s.io": "Ingress:ing NetworkPolicy:netpol ^IngressClass",
    "node.k8s.io": "^RuntimeClass",
    "policy": "PodDisruptionBudget:pdb",
    RBAC: "Role RoleBinding ^ClusterRole ^ClusterRoleBinding",
    "scheduling.k8s.io": "^PriorityClass:pc",
    "storage.k8s.io": "CSIStorageCapacity ^CSIDriver ^CSINode ^StorageClass:sc ^VolumeAttachment",
}
#: What `kubectl get all` lists.
_ALL = "po,rc,svc,ds,deploy,rs,sts,hpa,cj,job"
_GROUP = r"[a-z0-9][a-z0-9.-]*"
_VERSION = r"v[0-9]+(?:(?:alpha|beta)[0-9]+)?"


class Kind(NamedTuple):
    """Only the cluster knows a custom kind's names and scope, so its API group stands for it."""

    name: str
    group: str
    namespaced: bool | None


def _table() -> dict[str, list[Kind]]:
    table: dict[str, list[Kind]] = {}
    for group, entries in _BUILT_IN.items():
        for entry in entries.lower().split():
            singular, *short = entry.removeprefix("^").split(":")
            plural = (
                re.sub("(?<=[su])s$", "se", re.sub("y$", "ie", singular)).removesuffix("s") + "s"
            )
            for name in {singular, plural, *short}:
                table.setdefault(name, []).append(Kind(plural, group, entry[0] != "^"))
    return table


_KINDS = _table()


def of_argument(written: str) -> list[Kind]:
    """As kubectl reads TYPE[.VERSION][.GROUP], or several with commas between them."""
    parts = written.lower().split(",")
    return [_one(name) for part in parts for name in (_ALL if part == "all" else part).split(",")]


def _one(written: str) -> Kind:
    match = re.fullmatch(rf"([a-z0-9]+)(?:\.{_VERSION})?(?:\.({_GROUP})?)?", written)
    if match is None:
        raise Unreadable("'resourceType' must be a kind such as pods; give the name on its own")
    name, group = match[1], match[2] or ""
    # kubectl takes the start of a group's name for the group.
    known = next((kind for kind in _KINDS.get(name, ()) if kind.group.startswith(group)), None)
    if known is None and "." not in group:
        raise Unreadable(
            f"'{written}' is no built-in kind; add its API group, as in issuers.cert-manager.io"
        )
    return known or Kind(group, group, None)


def of_manifest(api_version: str, kind: str) -> Kind:
    group = api_version.rpartition("/")[0]
    known = next((each for each in _KINDS.get(kind.lower(), ()) if each.group == group), None)
    if known is None and not ("." in group and re.fullmatch(_GROUP, group)):
        raise Unreadable("a manifest has a `kind` that its `apiVersion` does not hold")
    return known or Kind(group, group, None)
