"""One thin function a method family: formula in, result out."""
