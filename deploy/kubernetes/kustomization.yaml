# Edit the image, the broker, the store and settings.toml, create the two secrets that
# docs/deploy.md describes, then: kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - consumer.yaml
  - worker.yaml

images:
  - name: streamsketch
    newName: registry.example.com/streamsketch
    newTag: 0.1.0

# A generated map's name holds a hash of its content, so a change of settings restarts the pods.
configMapGenerator:
  - name: streamsketch-settings
    files:
      - settings.toml
  - name: streamsketch-environment
    literals:
      - STREAMSKETCH_BOOTSTRAP_SERVERS=kafka:9092
      - STREAMSKETCH_STORE=s3://your-bucket/sketches
      - AWS_REGION=us-east-1
