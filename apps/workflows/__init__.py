"""What crosses all the apps: ingest, erasure, the demo and backup."""
