"""A real S3 server, SeaweedFS, on loopback."""

import json
import os
from contextlib import contextmanager

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.instances import Process, free_port, program

KEY, SECRET, REGION = "test-key", "test-secret", "us-east-1"
PORTS = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]


@contextmanager
def s3_server(folder, *buckets):
    """Gives the variables with which an instance reaches it, but for the bucket's name."""
    weed = program("weed", "install SeaweedFS, for example from conda-forge")
    identity = {"name": "test", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = set()
    while len(ports) < len(PORTS):
        ports.add(free_port())
    options = dict(zip(PORTS, ports, strict=True)) | {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "dir": folder}
    options |= {"s3": "true", "s3.config": "s3.json", "s3.port.iceberg": 0, "master.telemetry": "false"}
    options |= {"filer.localSocket": "filer.sock", "s3.localSocket": "s3.sock", "master.peers": "none"}
    options |= {"master.volumeSizeLimitMB": 16, "volume.max": 100, "volume.minFreeSpace": "10MiB"}
    flags = [f"-{name}={value}" for name, value in options.items()]
    server = Process([weed, "server", *flags], folder / "weed.log", {"PATH": os.defpath, "HOME": str(folder)})
    address = f"http://127.0.0.1:{options['s3.port']}"
    config = Config(retries={"total_max_attempts": 1}, proxies={})
    keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET}
    client = boto3.client("s3", REGION, endpoint_url=address, config=config, **keys)

    def answers():
        try:
            return client.list_buckets()
        except (BotoCoreError, ClientError):
            return None

    try:
        server.wait_until(answers, "S3 answers")
        for bucket in buckets:
            client.create_bucket(Bucket=bucket)
        variables = {name.upper(): value for name, value in keys.items()}
        yield variables | {"CPRWEB_S3_ENDPOINT": address, "AWS_DEFAULT_REGION": REGION}
    finally:
        server.kill()
