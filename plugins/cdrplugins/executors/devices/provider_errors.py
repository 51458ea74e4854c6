"""What a provider's error means: a passing fault, a refusal, or a job that is too large."""

import re
from typing import Any

# IBM's 6073 is the memory of its control hardware. IonQ writes its codes as one word, such as TooManyGates.
_ABOUT_SIZE = re.compile(
    r"MaxTimeout|Error code 6073|too ?(long|large|big)|too ?many ?(circuits|shots|gates|instructions|executions)"
    r"|maximum (number of (?!jobs)|execution|size|payload)|(size|memory) limit|out of memory",
    re.IGNORECASE,
)


def is_about_size(message: str) -> bool:
    return bool(_ABOUT_SIZE.search(message))


def refuses_for_size(error: BaseException) -> bool:
    return not may_pass(error) and (status_of(error) == 413 or is_about_size(str(error)))


def reason_of(job: Any) -> str:
    try:
        result = job.result()
    except Exception as error:
        return f"{error} ({type(error).__name__})."
    return f"{getattr(result, 'status', None) or 'no reason was given'}."


def reports_a_failed_job(error: BaseException | None) -> bool:
    """IonQ's client raises where others answer with a state."""
    return type(error).__name__ == "IonQJobFailureError"


def status_of(error: BaseException | None) -> int:
    if isinstance(response := getattr(error, "response", None), dict):
        return int(response.get("ResponseMetadata", {}).get("HTTPStatusCode", -1))
    # The runtime wraps the HTTP error, and keeps it only as the context.
    return int(getattr(error, "status_code", None) or getattr(error and error.__context__, "status_code", None) or -1)


def may_pass(error: BaseException) -> bool:
    from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobNotFound

    status = status_of(error)
    is_refusal = 400 <= status < 500 and status not in (408, 429)
    is_refusal |= "session is closed" in str(error)
    lasting = (ValueError, TypeError, LookupError, AttributeError, IBMNotAuthorizedError, RuntimeJobNotFound)
    return not is_refusal and not isinstance(error, lasting) and not reports_a_failed_job(error)
