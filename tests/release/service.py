"""The stand-in for IBM's service, with jobs that outlive the release which submitted them."""

import json

from tests.cdrplugins.executors.devices.scripted_service import ScriptedService


class RecordingService(ScriptedService):
    def __init__(self, submissions=(), fates=None):
        super().__init__(fates=fates)
        self.submissions = []
        for inputs, tags in submissions:
            self._run("executor", inputs, {"job_tags": tags})

    def _run(self, program_id, inputs, options=None, **others):
        self.submissions.append(json.loads(json.dumps([inputs, options["job_tags"]])))
        return super()._run(program_id, inputs, options, **others)
