// Package interop tests Ward beside what is not Ward: OpenAPI's validators, services in TypeScript
// and Python, OpenTelemetry, and the manifests for Kubernetes.
package interop
