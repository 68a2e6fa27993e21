"""The reference monitor. A call travels one way:

wire → normalize → snapshot → admit and consume → fence → upstream → settle → wire
"""
