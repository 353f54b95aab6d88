"""The fields of ICES's RDBES data model that we read: their names, and their places in uploads.

The facts are from the data model and its XSD files, github.com/ices-tools-dev/RDBES.
"""

import re

# An upload has no header, and ICES adds fields every year. The columns are the versions of 2025,
# 2023, 2022, 2021, 2020 and 2019. A field's place is counted after the record type.
_PLACES = """
DE (fields)                                 13   13    8    8    6    5
DE samplingScheme                            1    1    1    1    1    1
DE year                                      3    3    3    3    3    2
DE hierarchy                                 6    6    6    6    6    5
SD (fields)                                  2    2    2    2    2    2
SD country                                   1    1    1    1    1    1
LO (fields)                                 27   27   22   22   21   15
LO stratification                            2    2    2    2    2    1
LO clustering                                7    7    7    7    6    4
LO selectionMethod                          14   14   14   14   13   10
LO selectionProb                            12   12   12   12   11    9
LO inclusionProb                            13   13   13   13   12    -
LO sampled                                  21   21   21   21   20    -
TE (fields)                                 25   25   20   20   20   16
TE stratification                            2    2    2    2    2    1
TE clustering                                5    5    5    5    5    4
TE selectionMethod                          12   12   12   12   12   10
TE selectionProb                            10   10   10   10   10    9
TE inclusionProb                            11   11   11   11   11    -
TE sampled                                  19   19   19   19   19    -
OS (fields)                                 31   31   26   26   26   21
OS samplingDate                              6    6    6    6    5    4
OS stratification                            2    2    2    2    3    2
OS clustering                                9    9    9    9    8    7
OS selectionMethod                          18   18   18   18   17   15
OS selectionProb                            16   16   16   16   15   14
OS inclusionProb                            17   17   17   17   16    -
OS sampled                                  25   25   25   25   25    -
VS (fields)                                 25   25   20   20   20   14
VS encryptedVesselCode                       2    2    2    2    2    -
VS stratification                            3    3    3    3    3    1
VS clustering                                5    5    5    5    5    3
VS selectionMethod                          12   12   12   12   12    9
VS selectionProb                            10   10   10   10   10    8
VS inclusionProb                            11   11   11   11   11    -
VS sampled                                  19   19   19   19   19    -
FT (fields)                                 34   33   28   28   28   22
FT encryptedVesselCode                       1    1    1    1    1    -
FT arrivalDate                              14   14   14   14   14   12
FT stratification                            3    3    3    3    3    2
FT clustering                                5    5    5    5    5    4
FT selectionMethod                          21   20   20   20   20   17
FT selectionProb                            19   18   18   18   18   16
FT inclusionProb                            20   19   19   19   19    -
FT sampled                                  28   27   27   27   27    -
FO (fields)                                 65   60   54   54   49   43
FO validity                                  8    8    8    8    8    8
FO startDate                                10   10   10   10   10   10
FO endDate                                  12   12   12   12   12   12
FO area                                     23   22   22   22   20   20
FO metier6                                  34   31   30   30   28   28
FO gear                                     35   32   31   31   29   29
FO stratification                            1    1    1    1    1    1
FO clustering                                4    4    4    4    4    4
FO selectionMethod                          52   47   46   46   41   38
FO selectionProb                            50   45   44   44   39   37
FO inclusionProb                            51   46   45   45   40    -
FO sampled                                  59   54   53   53   48    -
LE (fields)                                 55   51   45   45   44   36
LE encryptedVesselCode                       1    1    1    1    1    -
LE date                                     15   15   15   15   14   13
LE area                                     18   18   18   18   17   16
LE metier6                                  27   25   24   24   23   21
LE gear                                     28   26   25   25   24   22
LE stratification                            2    2    2    2    2    1
LE clustering                                6    6    6    6    6    5
LE selectionMethod                          41   37   36   36   35   30
LE selectionProb                            39   35   34   34   33   29
LE inclusionProb                            40   36   35   35   34    -
LE sampled                                  48   44   43   43   42    -
SS (fields)                                 33   31   26   24   24   17
SS numberTotal                              15   14   14   12   12   10
SS numberSampled                            17   15   15   13   13   11
SA (fields)                                 55   50   43   43   42   25
SA sequenceNumber                            1    1    1    1    1    -
SA parentSequenceNumber                      2    2    2    2    2    -
SA stratumName                               4    4    4    4    4    3
SA speciesCode                               5    5    5    5    5    4
SA catchCategory                            10   10   10   10    9    7
SA commSizeCat                              13   13   13   13   12   10
SA sex                                      14   14   14   14   13   11
SA area                                     16   16   16   16   15    -
SA metier6                                  25   23   22   22   21    -
SA gear                                     26   24   23   23   22    -
SA totalWeightLive                          33   29   28   28   27   13
SA sampleWeightLive                         34   30   29   29   28   14
SA numberTotal                              35   31   30   30   29   15
SA numberSampled                            36   32   31   31   30   16
SA inclusionProb                            38   34   33   33   32    -
SA selectionMethod                          39   35   34   34   33   18
SA totalWeightMeasured                      48   44   41   41   40   23
SA sampleWeightMeasured                     50   45   42   42   41   24
SA conversionFactorMeasLive                 51   46   43   43   42   25
FM (fields)                                 13   13   13   13    8    6
FM classMeasured                             3    3    3    3    1    1
FM numberAtUnit                              4    4    4    4    2    2
FM typeMeasured                              5    5    5    5    3    3
FM accuracy                                  8    8    8    8    5    5
FM conversionFactorAssessment                9    9    9    9    -    -
FM typeAssessment                           10   10   10   10    -    -
BV (fields)                                 22   22   22   22   15   14
BV nationalUniqueFishId                      1    1    1    1    1    1
BV presentation                              3    3    3    3    -    -
BV stratification                            4    4    4    4    2    2
BV typeMeasured                              6    6    6    6    4    4
BV valueMeasured                             7    7    7    7    5    5
BV valueUnitOrScale                          8    8    8    8    6    6
BV accuracy                                 11   11   11   11    -    -
BV conversionFactorAssessment               14   14   14   14    -    -
BV typeAssessment                           15   15   15   15    -    -
BV numberTotal                              16   16   16   16    9   10
BV numberSampled                            17   17   17   17   10   11
BV selectionMethod                          20   20   20   20   13   13
CL (fields)                                 58   57   48   36   35    -
CL vesselFlagCountry                         6    6    6    6    6    -
CL year                                      7    7    7    7    7    -
CL quarter                                   8    8    8    8    8    -
CL month                                     9    9    9    9    9    -
CL area                                     10   10   10   10   10    -
CL speciesCode                              21   20   18   15   15    -
CL catchCategory                            24   23   21   18   18    -
CL commercialSizeCategory                   27   26   24   21   20    -
CL metier6                                  29   28   26   23   22    -
CL officialWeight                           40   39   32   29   28    -
CL scientificWeight                         41   40   33   30   29    -
CL scientificWeightErrorMeasureValueType    46   45   38    -    -    -
CL scientificWeightErrorMeasureValueFirst   47   46   39    -    -    -
CL scientificWeightErrorMeasureValueSecond     48   47   40    -    -    -
"""
# The model's "R names", and the names that earlier versions had.
_OTHER_NAMES = {
    "arrivalDate": "arvDate",
    "catchCategory": "catchCat",
    "classMeasured": "classMeas class",
    "commSizeCat": "commCat",
    "commercialSizeCategory": "sizeCat",
    "conversionFactorAssessment": "conFacAssess",
    "conversionFactorMeasLive": "conFacMeasLive conversionFactorMesLive conFacMesLive",
    "country": "ctry",
    "encryptedVesselCode": "encrVessCode",
    "inclusionProb": "incProb",
    "nationalUniqueFishId": "fishId",
    "numberAtUnit": "numAtUnit",
    "numberSampled": "numSamp",
    "numberTotal": "numTotal",
    "officialWeight": "offWeight",
    "parentSequenceNumber": "parSequNum",
    "presentation": "pres",
    "quarter": "quar",
    "sampleWeightLive": "sampWtLive",
    "sampleWeightMeasured": "sampWtMes",
    "sampled": "samp",
    "samplingDate": "samDate",
    "samplingScheme": "sampScheme",
    "scientificWeight": "sciWeight",
    "scientificWeightErrorMeasureValueFirst": "sciWeightErrMeaValFirst",
    "scientificWeightErrorMeasureValueSecond": "sciWeightErrMeaValSecond",
    "scientificWeightErrorMeasureValueType": "sciWeightErrMeaValTyp",
    "selectionMethod": "selectMeth",
    "selectionProb": "selProb",
    "sequenceNumber": "seqNum",
    "speciesCode": "speCode specCode sppCode",
    "stratification": "stratified",
    "totalWeightLive": "totalWtLive",
    "totalWeightMeasured": "totalWtMes",
    "typeAssessment": "typeAssess",
    "typeMeasured": "typeMeas type",
    "validity": "val",
    "valueMeasured": "valueMeas value",
    "valueUnitOrScale": "valUnitScale valueType valTyp",
    "vesselFlagCountry": "vesFlagCou",
}
_WIDTH = "(fields)"
_ROWS = [line.split() for line in _PLACES.strip().splitlines()]

FIELDS = {
    kind: [field for other, field, *_ in _ROWS if other == kind and field != _WIDTH]
    for kind, *_ in _ROWS
}
"""The long names of each record type's fields, without the two letters of the type."""
UNUSED = ("CE", "IS", "SL", "VD")
"""Effort, species lists and vessel details, which a catch at age does not need."""
KEYS = [f"{kind}id" for kind in FIELDS]
VERSIONS = range(len(_ROWS[0]) - 2)
HEADING = re.compile(rf"({'|'.join([*FIELDS, *UNUSED])})(?!id$)[a-z_]\w+", re.IGNORECASE)


def spellings(kind: str, field: str) -> list[str]:
    """The headings that a field may have."""
    return [kind + name for name in (field, *_OTHER_NAMES.get(field, "").split())]


def layout(kind: str, version: int) -> tuple[int, dict[str, int]]:
    """The number of cells in a record of an upload, and the position of each field among them."""
    places = {
        field: int(places[version])
        for other, field, *places in _ROWS
        if other == kind and places[version] != "-"
    }
    return places.pop(_WIDTH, 0) + 1, places
