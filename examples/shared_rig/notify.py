"""Passes an event on, by e-mail to NOTIFY_MAIL and to the chat webhook NOTIFY_WEBHOOK, if set."""

import json
import os
import subprocess
import sys
import urllib.request

event = json.load(sys.stdin)
subject = f"{event['campaign']}: {event['event']}"
text = f"{subject}\n{event['message']}\n{event['directory']}"
if address := os.environ.get("NOTIFY_MAIL"):
    subprocess.run(["mail", "-s", subject, address], input=text, text=True, check=True)
if webhook := os.environ.get("NOTIFY_WEBHOOK"):
    body, headers = json.dumps({"text": text}).encode(), {"Content-Type": "application/json"}
    urllib.request.urlopen(urllib.request.Request(webhook, body, headers), timeout=15).close()
