"""The hybrid 3D-VQM (Soares, chapter 7): SSIM of a synthesized view from pictures and packet facts."""
