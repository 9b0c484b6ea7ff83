"""An application on Debian's python3-redis, written for one server: python-client.py URL."""
import sys

import redis

client = redis.Redis.from_url(sys.argv[1], decode_responses=True, client_name="python")
keys = [f"python:{n}" for n in range(20)]

assert client.info()["redis_mode"] == "standalone"
assert client.mset({key: key for key in keys})
assert client.mget(keys) == keys
assert sorted(set(client.scan_iter("python:*", count=5))) == sorted(keys)

pipeline = client.pipeline(transaction=False)
for key in keys:
    pipeline.append(key, "!")
assert pipeline.execute() == [len(key) + 1 for key in keys]


def double(transaction):
    value = int(transaction.get("counter:python"))
    transaction.multi()
    transaction.set("counter:python", 2 * value)


client.set("counter:python", 21)
client.transaction(double, "counter:python")
assert client.get("counter:python") == "42"

# A lock loads its scripts and runs them by their hashes.
with client.lock("lock:python", timeout=600):
    assert not client.lock("lock:python").acquire(blocking=False)
assert not client.exists("lock:python")

subscriber = client.pubsub()
subscriber.psubscribe("python.*")
assert subscriber.get_message(timeout=60)["type"] == "psubscribe"
client.publish("python.news", "hello")
assert subscriber.get_message(timeout=60)["data"] == "hello"

print(client.delete(*keys))
