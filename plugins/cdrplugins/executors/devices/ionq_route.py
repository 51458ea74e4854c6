"""Jobs on IonQ, whose names carry their tags."""

from collections.abc import Mapping
from typing import Any

import attrs

from cdrplugins.executors.devices.backend_route import BackendRoute


@attrs.frozen
class IonQRoute(BackendRoute):
    finds_tags = True

    def job_by_tag(self, tag: str) -> Any:
        from qiskit_ionq.exceptions import IonQAPIError

        client = self.provider.backend.client
        page: dict[str, str] = {}
        while True:
            reply = client.get_with_retry(client.make_path("jobs"), params=page, headers=client.api_headers)
            IonQAPIError.raise_for_status(reply)
            listing = reply.json()
            for job in listing["jobs"]:
                if (job.get("name") or "").endswith(tag) and not job.get("parent_job_id"):
                    return self.job_by_id(job["id"], tag)
            if not listing.get("next"):
                return None
            page = {"next": listing["next"]}

    def _tagged(self, tag: str) -> Mapping[str, Any]:
        return {"name": f"{self.provider.run_options.get('name') or ''} {tag}".lstrip()}
