version: 1
name: kubernetes
revision: 1
packages: ["npm:mcp-server-kubernetes"]
# An argument under `payload` alone reaches kubectl only as the value of a flag.
tools:
  kubectl_logs:
    effects:
      - reader: kubernetes.logs
        with: &object
          context: &context {arg: context, optional: true}
          namespace: &namespace {arg: namespace, optional: true}
          resourceType: &type {arg: resourceType, optional: true}
          name: &name {arg: name, optional: true}
    payload: [name, container, tail, since, sinceTime, timestamps, previous, follow, labelSelector]
  kubectl_get:
    effects:
      - reader: kubernetes.get
        with: &anywhere {<<: *object, allNamespaces: {arg: allNamespaces, optional: true}}
    payload: [output, labelSelector, fieldSelector, sortBy]
  kubectl_describe:
    effects:
      - {reader: kubernetes.describe, with: *anywhere}
  explain_resource:
    effects:
      - {reader: kubernetes.api, with: {context: *context, resource: {arg: resource}}}
    payload: [resource, apiVersion, recursive, output]
  list_api_resources:
    effects:
      - {reader: kubernetes.api, with: {context: *context}}
    payload: [apiGroup, namespaced, verbs, output]

  kubectl_apply:
    effects:
      - reader: kubernetes.apply
        with: &manifests
          context: *context
          namespace: *namespace
          manifest: &manifest {arg: manifest, optional: true}
          filename: &filename {arg: filename, optional: true}
          dryRun: &dry {arg: dryRun, optional: true}
    payload: [manifest, force]
  kubectl_create:
    effects:
      - reader: kubernetes.create
        with:
          <<: [*object, *manifests]
          output: {arg: output, optional: true}
          command: {arg: command, optional: true}
          secretType: {arg: secretType, optional: true}
          serviceType: {arg: serviceType, optional: true}
          fromFile: {arg: fromFile, optional: true}
          fromFileContent: {arg: fromFileContent, optional: true}
    payload:
      [manifest, output, validate, fromLiteral, fromFile, fromFileContent, secretType, serviceType,
       tcpPort, image, replicas, port, schedule, suspend, labels, annotations]
  kubectl_delete:
    effects:
      - reader: kubernetes.delete
        with: {<<: *anywhere, manifest: *manifest, filename: *filename}
    payload: [manifest, labelSelector, force, gracePeriodSeconds]
  kubectl_patch:
    effects:
      - reader: kubernetes.patch
        with: {<<: *object, dryRun: *dry, patchFile: {arg: patchFile, optional: true}}
    payload: [patchType, patchData]
  kubectl_scale:
    effects:
      - {reader: kubernetes.scale, with: *object}
    payload: [replicas]
    errors: ['{"success":false']
  kubectl_rollout:
    effects:
      - {reader: kubernetes.rollout, with: {<<: *object, subCommand: {arg: subCommand}}}
    payload: [subCommand, revision, toRevision, timeout, watch]
  node_management:
    effects:
      - {reader: kubernetes.node, with: {operation: {arg: operation}, nodeName: {arg: nodeName}}}
    payload:
      [operation, force, gracePeriod, deleteLocalData, ignoreDaemonsets, timeout, dryRun,
       confirmDrain]
    errors: ["Node management operation failed: "]
  exec_in_pod:
    effects:
      - reader: kubernetes.exec
        with: {context: *context, namespace: *namespace, name: *name, command: {arg: command}}
    payload: [command, container, timeout]

  # A chart can hold any object, in any namespace.
  install_helm_chart:
    effects:
      - {op: tool.call, target: {join: [$server, install_helm_chart]}}
      - &chart
        reader: kubernetes.release
        with:
          context: *context
          namespace: *namespace
          name: *name
          chart: {arg: chart}
          repo: {arg: repo, optional: true}
          valuesFile: {arg: valuesFile, optional: true}
    payload: [chart, repo, values, useTemplate, createNamespace]
    errors: &failed ['{"status":"failed"']
  upgrade_helm_chart:
    effects:
      - {op: tool.call, target: {join: [$server, upgrade_helm_chart]}}
      - *chart
    payload: [chart, repo, values]
    errors: *failed
  uninstall_helm_chart:
    effects:
      - {op: tool.call, target: {join: [$server, uninstall_helm_chart]}}
      - {reader: kubernetes.release, with: {context: *context, namespace: *namespace, name: *name}}
    errors: *failed
  kubectl_generic:
    effects:
      - {op: tool.call, target: {join: [$server, kubectl_generic]}}
    payload:
      [command, subCommand, resourceType, name, namespace, allNamespaces, outputFormat, flags, args,
       context]
  port_forward:
    effects:
      - {op: tool.call, target: {join: [$server, port_forward]}}
      - reader: kubernetes.forward
        with:
          namespace: *namespace
          resourceType: *type
          resourceName: {arg: resourceName}
          localPort: {arg: localPort}
          targetPort: {arg: targetPort}
    payload: [localPort, targetPort]
  stop_port_forward:
    effects:
      - {op: tool.call, target: {join: [$server, stop_port_forward]}}
    payload: [id]
  cleanup:
    effects:
      - {op: tool.call, target: {join: [$server, cleanup]}}

  ping: &status
    effects: &config
      - {op: db.read, target: {join: [$server, "@config"]}}
  kubectl_reconnect: *status
  kubectl_context:
    effects:
      - by: {arg: operation}
        cases:
          list: *config
          get: *config
          # It rewrites the kubeconfig, and so moves every later call that names no context.
          set:
            - {op: tool.call, target: {join: [$server, kubectl_context]}}
    payload: [name, showCurrent, detailed, output]
