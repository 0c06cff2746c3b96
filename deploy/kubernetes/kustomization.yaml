# kubectl apply -k deploy/kubernetes
#
# First set the image below to the one that you built, and the address of your Redis in deployment.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: weir
resources:
  - namespace.yaml
  - rules.yaml
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - autoscaler.yaml
  - network-policy.yaml
images:
  - name: weir
    newTag: latest
