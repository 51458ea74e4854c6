import io
import zipfile

import numpy as np

from cdrframework.store.files import Document, read_document, write_document


def test_a_file_as_numpy_2_1_writes_it_can_be_copied_for_a_top_up(tmp_path):
    write_document(path := tmp_path / "design.npz", Document({"kept": 2}, {"angles": np.arange(3)}))
    np.save(keyword := io.BytesIO(), False)
    with zipfile.ZipFile(path, "a") as archive:
        if "allow_pickle.npy" not in archive.namelist():
            archive.writestr("allow_pickle.npy", keyword.getvalue())
    write_document(tmp_path / "copy.npz", read_document(path))
    content, arrays = read_document(tmp_path / "copy.npz")
    assert (content, list(arrays), arrays["angles"].tolist()) == ({"kept": 2}, ["angles"], [0, 1, 2])
