"""One file a version, named NNNN_subject.py."""
