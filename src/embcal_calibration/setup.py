from setuptools import find_packages, setup

NAME = "embcal_calibration"

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(),
    package_data={"": ["py.typed", "*.css", "*.js", "*.html", "*.xml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    entry_points={
        "console_scripts": [
            "calibration_node = embcal_calibration.calibration_node:main",
            "embcal = embcal_calibration.__main__:main",
        ]
    },
)
