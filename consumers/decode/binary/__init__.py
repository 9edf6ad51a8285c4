"""Avro and Protobuf in Confluent's wire format: kernels that follow a plan made from the schema."""
