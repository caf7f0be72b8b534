<?xml version="1.0" encoding="utf-8"?>
<!-- Testing/generate.py writes this file from the method table. -->
<executable>
  <category>Diffusion</category>
  <title>DT Regularization (batch)</title>
  <description>Turns a short, noisy diffusion scan, or its tensors, into clean tensors, maps and fibers. Give one input and the outputs that you want. Research software, not for diagnosis.</description>
  <version>0.3.0</version>
  <license>BSD-3-Clause</license>
  <contributor>The DTRegularization contributors</contributor>
  <parameters advanced="false">
    <label>Input and output</label>
    <description>Input and output</description>
    <image type="diffusion-weighted">
      <name>inputDWI</name>
      <longflag>inputDWI</longflag>
      <label>Input DWI</label>
      <description>A scan.</description>
      <channel>input</channel>
    </image>
    <image type="tensor">
      <name>inputTensors</name>
      <longflag>inputTensors</longflag>
      <label>Input DTI</label>
      <description>Or tensors.</description>
      <channel>input</channel>
    </image>
    <image type="label">
      <name>mask</name>
      <longflag>mask</longflag>
      <label>Mask</label>
      <description>By default the tissue is found.</description>
      <channel>input</channel>
    </image>
    <string-enumeration>
      <name>method</name>
      <longflag>method</longflag>
      <label>Method</label>
      <description>auto: Learns the noise and the anatomy from the scan itself. Nothing to tune. direct: The exact solution for six directions, by the dual basis. ols: Ordinary least squares on the log signal. wls: Weighted least squares on the log signal: the usual plain fit. variational: Fit and smooth at once, resisting outliers; always positive definite. coulon: Restore the principal directions, then smooth the eigenvalues along them. directions: Restore the principal directions; keep the eigenvalues. eigenvalues: Smooth the eigenvalues along the tissue; keep the directions. spd: Smooth whole tensors, which stay positive definite. orthogonal: Smooth the frames of eigenvectors, and the eigenvalues on request. isospectral: Smooth the tensors' orientations; keep the eigenvalues. spectral: Smooth the orientations and the eigenvalues, each by its own flow.</description>
      <default>auto</default>
      <element>auto</element>
      <element>direct</element>
      <element>ols</element>
      <element>wls</element>
      <element>variational</element>
      <element>coulon</element>
      <element>directions</element>
      <element>eigenvalues</element>
      <element>spd</element>
      <element>orthogonal</element>
      <element>isospectral</element>
      <element>spectral</element>
    </string-enumeration>
    <double>
      <name>strength</name>
      <longflag>strength</longflag>
      <label>Strength</label>
      <description>How much to regularize: 1 is the automatic choice, 0 changes nothing. For auto, variational, coulon, directions, eigenvalues, spd, orthogonal, isospectral, spectral. Give a number from 0 to 10.</description>
      <default>1.00</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>10.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <image type="tensor">
      <name>outputTensors</name>
      <longflag>outputTensors</longflag>
      <label>Output DTI</label>
      <description>The clean tensors.</description>
      <channel>output</channel>
    </image>
    <geometry type="model">
      <name>outputFibers</name>
      <longflag>outputFibers</longflag>
      <label>Output fibers</label>
      <description>A model, or a fiber bundle.</description>
      <channel>output</channel>
    </geometry>
    <file fileExtensions=".html">
      <name>outputReport</name>
      <longflag>outputReport</longflag>
      <label>Report</label>
      <description>What was done, as one web page.</description>
      <channel>output</channel>
    </file>
  </parameters>
  <parameters advanced="false">
    <label>Result</label>
    <description>Result</description>
    <string>
      <name>summary</name>
      <label>Summary</label>
      <description>What was made.</description>
      <channel>output</channel>
    </string>
    <string>
      <name>warnings</name>
      <label>Warnings</label>
      <description>What to know about the data.</description>
      <channel>output</channel>
    </string>
  </parameters>
  <parameters advanced="true">
    <label>Motion, distortion and anatomy</label>
    <description>Motion, distortion and anatomy</description>
    <image type="any">
      <name>reverse</name>
      <longflag>reverse</longflag>
      <label>Reversed scan</label>
      <description>A run or a baseline of the opposite phase encoding. It serves to undo the distortion.</description>
      <channel>input</channel>
    </image>
    <image type="scalar">
      <name>anatomy</name>
      <longflag>anatomy</longflag>
      <label>Anatomy</label>
      <description>A T1 or T2 scan of the same head. The results are unwarped and put on it.</description>
      <channel>input</channel>
    </image>
    <boolean>
      <name>noCorrect</name>
      <longflag>noCorrect</longflag>
      <label>Skip motion correction</label>
      <description>Leave the volumes where they lie.</description>
      <default>false</default>
    </boolean>
    <image type="diffusion-weighted">
      <name>inputDWI2</name>
      <longflag>inputDWI2</longflag>
      <label>Run 2</label>
      <description>Another run of the same session, to be joined to the input.</description>
      <channel>input</channel>
    </image>
    <image type="diffusion-weighted">
      <name>inputDWI3</name>
      <longflag>inputDWI3</longflag>
      <label>Run 3</label>
      <description>Another run of the same session, to be joined to the input.</description>
      <channel>input</channel>
    </image>
    <image type="diffusion-weighted">
      <name>inputDWI4</name>
      <longflag>inputDWI4</longflag>
      <label>Run 4</label>
      <description>Another run of the same session, to be joined to the input.</description>
      <channel>input</channel>
    </image>
    <image type="diffusion-weighted">
      <name>outputCorrectedDWI</name>
      <longflag>outputCorrectedDWI</longflag>
      <label>Corrected DWI</label>
      <description>The corrected scan.</description>
      <channel>output</channel>
    </image>
    <table fileExtensions=".tsv">
      <name>outputPoses</name>
      <longflag>outputPoses</longflag>
      <label>Head poses</label>
      <description>The head's pose in each volume.</description>
      <channel>output</channel>
    </table>
    <image type="scalar">
      <name>outputShift</name>
      <longflag>outputShift</longflag>
      <label>Distortion</label>
      <description>The shift in mm that was undone.</description>
      <channel>output</channel>
    </image>
    <file fileExtensions=".tfm">
      <name>outputTransform</name>
      <longflag>outputTransform</longflag>
      <label>Move</label>
      <description>The transform from the scan onto the anatomy.</description>
      <channel>output</channel>
    </file>
  </parameters>
  <parameters advanced="true">
    <label>Options of the methods</label>
    <description>Options of the methods</description>
    <boolean>
      <name>noMask</name>
      <longflag>noMask</longflag>
      <label>Use every voxel</label>
      <description>Do not leave out the background.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>noise</name>
      <longflag>noise</longflag>
      <label>Noise level</label>
      <description>Standard deviation of the scan's noise. Estimated from the scan if not given. For auto, variational. Give a number, 0 or more (signal units).</description>
    </string>
    <image type="scalar">
      <name>noise_map</name>
      <longflag>noise_map</longflag>
      <label>Noise map</label>
      <description>Standard deviation of the noise in each voxel: in signal units for a scan, else in mm&#178;/s. For auto, variational, coulon, directions, spd, orthogonal, isospectral, spectral.</description>
      <channel>input</channel>
    </image>
    <boolean>
      <name>untrained</name>
      <longflag>untrained</longflag>
      <label>No trained prior</label>
      <description>Leave out the trained network, so that nothing but this scan shapes the result. For auto.</description>
      <default>false</default>
    </boolean>
    <boolean>
      <name>project</name>
      <longflag>project</longflag>
      <label>Make positive definite</label>
      <description>Move each tensor that is not positive definite to the nearest one that is. For direct, ols, wls.</description>
      <default>false</default>
    </boolean>
    <boolean>
      <name>published</name>
      <longflag>published</longflag>
      <label>As published</label>
      <description>Run the paper's own model, values and scheme, as a baseline. Options given still hold. For variational, coulon, directions, eigenvalues, spd, orthogonal, isospectral, spectral.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>smoothing</name>
      <longflag>smoothing</longflag>
      <label>Smoothing</label>
      <description>Weight of the spatial term against the signal. Follows the noise if not given. For variational. Give a number from 0 to 10000.</description>
    </string>
    <string-enumeration>
      <name>loss</name>
      <longflag>loss</longflag>
      <label>Loss</label>
      <description>How a residual of the signal is penalized. Lorentzian and huber resist outliers. For variational.</description>
      <default>lorentzian</default>
      <element>lorentzian</element>
      <element>huber</element>
      <element>quadratic</element>
      <element>exponential</element>
    </string-enumeration>
    <string-enumeration>
      <name>penalty</name>
      <longflag>penalty</longflag>
      <label>Penalty</label>
      <description>How a difference between neighbours is penalized. All but tikhonov keep edges. By default hypersurface for variational, hypersurface for spd, perona-malik for orthogonal, hypersurface for isospectral, hypersurface for spectral.</description>
      <default>default</default>
      <element>default</element>
      <element>hypersurface</element>
      <element>tikhonov</element>
      <element>tv</element>
      <element>perona-malik</element>
    </string-enumeration>
    <string>
      <name>edge_scale</name>
      <longflag>edge_scale</longflag>
      <label>Edge scale</label>
      <description>Difference between neighbours from which the penalty treats it as an edge. With published, it is in typical diffusivities. By default 1 for variational, 1 for spd, 4 for orthogonal, 1 for isospectral, 1 for spectral. Give a number from 0.01 to 1000 (noise levels).</description>
    </string>
    <integer>
      <name>iterations</name>
      <longflag>iterations</longflag>
      <label>Most iterations</label>
      <description>The most steps to take. For variational, coulon, directions, spd, orthogonal, isospectral, spectral. Give a whole number from 1 to 100000.</description>
      <default>300</default>
    </integer>
    <string>
      <name>tolerance</name>
      <longflag>tolerance</longflag>
      <label>Tolerance</label>
      <description>Stop when a step lowers the energy by less than this part of what all steps have; 0 never. By default 0.02 for variational, 0.002 for coulon, 0.002 for directions, 0.0001 for spd, 0.002 for orthogonal, 0.002 for isospectral, 0.002 for spectral. Give a number from 0 to 1.</description>
    </string>
    <string>
      <name>attachment</name>
      <longflag>attachment</longflag>
      <label>Attachment to the data</label>
      <description>Weight that holds the result to the input; less smooths more. Follows the noise if not given. For coulon, directions, spd, orthogonal, isospectral, spectral. Give a number, 0 or more.</description>
    </string>
    <string-enumeration>
      <name>direction_energy</name>
      <longflag>direction_energy</longflag>
      <label>Direction energy</label>
      <description>What the directions minimize: the FA-weighted &#934;-function, or their total variation. For coulon, directions.</description>
      <default>phi</default>
      <element>phi</element>
      <element>tv</element>
    </string-enumeration>
    <integer>
      <name>exponent</name>
      <longflag>exponent</longflag>
      <label>Exponent (m)</label>
      <description>m in the &#934;-function's conductance, cos&#178;&#7504; of the angle between neighbours. More keeps edges. For coulon, directions. Give a whole number from 0 to 15.</description>
      <default>3</default>
      <constraints>
        <minimum>0</minimum>
        <maximum>15</maximum>
        <step>1</step>
      </constraints>
    </integer>
    <boolean>
      <name>keep_swapped</name>
      <longflag>keep_swapped</longflag>
      <label>Keep swapped axes</label>
      <description>Do not repair the voxels whose first two axes the noise has swapped. For coulon, directions.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>diffusion_time</name>
      <longflag>diffusion_time</longflag>
      <label>Diffusion time</label>
      <description>How long the eigenvalues diffuse. Follows the noise if not given. For coulon, eigenvalues. Give a number from 0 to 1000 (voxels&#178;).</description>
    </string>
    <string>
      <name>time_step</name>
      <longflag>time_step</longflag>
      <label>Time step</label>
      <description>The flow's step in time. By default it follows from the stability bound. For coulon, eigenvalues. Give a number from 0.0001 to 100.</description>
    </string>
    <double>
      <name>fa_edge</name>
      <longflag>fa_edge</longflag>
      <label>FA slope at an edge</label>
      <description>Slope of FA at which the eigenvalues' diffusion is halved. Less keeps more edges. For coulon, eigenvalues. Give a number from 0.001 to 1 (FA per voxel).</description>
      <default>0.10</default>
      <constraints>
        <minimum>0.001</minimum>
        <maximum>1.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <string>
      <name>edge_slope</name>
      <longflag>edge_slope</longflag>
      <label>Edge slope</label>
      <description>Coulon's K: how abruptly the eigenvalues' diffusion stops at fa_edge. By default 3 / fa_edge. For coulon, eigenvalues. Give a number from 0.001 to 100000 (voxels per FA).</description>
    </string>
    <string>
      <name>fa_blur</name>
      <longflag>fa_blur</longflag>
      <label>Blur of FA (&#963;)</label>
      <description>Coulon's &#963;: how much FA is blurred before its slope is taken. By default 0.71. For coulon, eigenvalues. Give a number from 0 to 10 (voxels).</description>
    </string>
    <boolean>
      <name>debias</name>
      <longflag>debias</longflag>
      <label>Remove sorting bias</label>
      <description>Remove the false anisotropy that noise leaves in sorted eigenvalues. For coulon, eigenvalues, spectral.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>tensor_noise</name>
      <longflag>tensor_noise</longflag>
      <label>Tensor noise level</label>
      <description>Standard deviation of the noise in a diagonal tensor component. Estimated if not given. For coulon, directions, eigenvalues, spd, orthogonal, isospectral, spectral, auto. Give a number from 0 to 0.01 (mm&#178;/s).</description>
    </string>
    <boolean>
      <name>unaligned</name>
      <longflag>unaligned</longflag>
      <label>Skip sign alignment</label>
      <description>Run the published flow without aligning the eigenvectors' signs, to see it fail. For orthogonal.</description>
      <default>false</default>
    </boolean>
    <boolean>
      <name>smooth_eigenvalues</name>
      <longflag>smooth_eigenvalues</longflag>
      <label>Smooth eigenvalues</label>
      <description>Diffuse the eigenvalues too, keeping their edges. For orthogonal.</description>
      <default>false</default>
    </boolean>
  </parameters>
  <parameters advanced="true">
    <label>Maps</label>
    <description>Maps</description>
    <image type="scalar">
      <name>outputFA</name>
      <longflag>outputFA</longflag>
      <label>Fractional anisotropy</label>
      <description>Fractional anisotropy of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputMD</name>
      <longflag>outputMD</longflag>
      <label>Mean diffusivity</label>
      <description>Mean diffusivity of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputTrace</name>
      <longflag>outputTrace</longflag>
      <label>Trace</label>
      <description>Trace of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputDeterminant</name>
      <longflag>outputDeterminant</longflag>
      <label>Determinant</label>
      <description>Determinant of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputRA</name>
      <longflag>outputRA</longflag>
      <label>Relative anisotropy</label>
      <description>Relative anisotropy of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputMode</name>
      <longflag>outputMode</longflag>
      <label>Mode</label>
      <description>Mode of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputLinear</name>
      <longflag>outputLinear</longflag>
      <label>Westin's linear measure</label>
      <description>Westin's linear measure of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputPlanar</name>
      <longflag>outputPlanar</longflag>
      <label>Westin's planar measure</label>
      <description>Westin's planar measure of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputSpherical</name>
      <longflag>outputSpherical</longflag>
      <label>Westin's spherical measure</label>
      <description>Westin's spherical measure of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputL1</name>
      <longflag>outputL1</longflag>
      <label>Largest eigenvalue</label>
      <description>Largest eigenvalue of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputL2</name>
      <longflag>outputL2</longflag>
      <label>Middle eigenvalue</label>
      <description>Middle eigenvalue of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputL3</name>
      <longflag>outputL3</longflag>
      <label>Smallest eigenvalue</label>
      <description>Smallest eigenvalue of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputAD</name>
      <longflag>outputAD</longflag>
      <label>Axial diffusivity</label>
      <description>Axial diffusivity of the result.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputRD</name>
      <longflag>outputRD</longflag>
      <label>Radial diffusivity</label>
      <description>Radial diffusivity of the result.</description>
      <channel>output</channel>
    </image>
    <image type="vector">
      <name>outputV1</name>
      <longflag>outputV1</longflag>
      <label>First eigenvector</label>
      <description>First eigenvector of the result.</description>
      <channel>output</channel>
    </image>
    <image type="vector">
      <name>outputV2</name>
      <longflag>outputV2</longflag>
      <label>Second eigenvector</label>
      <description>Second eigenvector of the result.</description>
      <channel>output</channel>
    </image>
    <image type="vector">
      <name>outputV3</name>
      <longflag>outputV3</longflag>
      <label>Third eigenvector</label>
      <description>Third eigenvector of the result.</description>
      <channel>output</channel>
    </image>
    <image type="vector">
      <name>outputColor</name>
      <longflag>outputColor</longflag>
      <label>Colour FA</label>
      <description>Colour FA of the result.</description>
      <channel>output</channel>
    </image>
    <image type="label">
      <name>outputMask</name>
      <longflag>outputMask</longflag>
      <label>Mask</label>
      <description>The voxels that were computed.</description>
      <channel>output</channel>
    </image>
    <image type="tensor">
      <name>outputPlainTensors</name>
      <longflag>outputPlainTensors</longflag>
      <label>Plain fit</label>
      <description>The scan's plain weighted fit.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputS0</name>
      <longflag>outputS0</longflag>
      <label>S0</label>
      <description>The fitted signal without diffusion weighting.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputResidual</name>
      <longflag>outputResidual</longflag>
      <label>Residual</label>
      <description>The RMS of the scan less the fitted signal.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputNoise</name>
      <longflag>outputNoise</longflag>
      <label>Noise</label>
      <description>The noise level that the method assumed.</description>
      <channel>output</channel>
    </image>
    <image type="scalar">
      <name>outputUncertainty</name>
      <longflag>outputUncertainty</longflag>
      <label>Uncertainty</label>
      <description>Each direction's 95% cone, in degrees.</description>
      <channel>output</channel>
    </image>
    <image type="tensor">
      <name>outputFlowTensor</name>
      <longflag>outputFlowTensor</longflag>
      <label>Flow tensor</label>
      <description>Coulon's flow tensor of the result.</description>
      <channel>output</channel>
    </image>
  </parameters>
  <parameters advanced="true">
    <label>Fibers</label>
    <description>Fibers</description>
    <boolean>
      <name>trackPeaks</name>
      <longflag>trackPeaks</longflag>
      <label>Follow crossings</label>
      <description>Track the peaks, not the tensors.</description>
      <default>false</default>
    </boolean>
    <file fileExtensions=".trx,.trk,.tck">
      <name>outputFiberFile</name>
      <longflag>outputFiberFile</longflag>
      <label>Fiber file</label>
      <description>The fibers as a file.</description>
      <channel>output</channel>
    </file>
    <image type="label">
      <name>seeds</name>
      <longflag>seeds</longflag>
      <label>Seed region</label>
      <description>Start fibers in this label map, not in all white matter.</description>
      <channel>input</channel>
    </image>
    <point multiple="true" coordinateSystem="ras">
      <name>seed_points</name>
      <longflag>seed_points</longflag>
      <label>Seed points</label>
      <description>Start fibers at these points.</description>
    </point>
    <string>
      <name>seed_count</name>
      <longflag>seed_count</longflag>
      <label>Number of seeds</label>
      <description>About how many seeds to spread. By default one in each voxel, and at most 15,000 (200,000 with seeds or include). Give a whole number from 1 to 100000000.</description>
    </string>
    <double>
      <name>seed_fa</name>
      <longflag>seed_fa</longflag>
      <label>Seeding FA</label>
      <description>Without seeds or seed points, start where FA (or a peak's strength) reaches this. Give a number from 0 to 1.</description>
      <default>0.30</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>1.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <double>
      <name>min_fa</name>
      <longflag>min_fa</longflag>
      <label>Stopping FA</label>
      <description>Stop where FA (or the peak's strength) falls below this. Give a number from 0 to 1.</description>
      <default>0.15</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>1.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <double>
      <name>max_angle</name>
      <longflag>max_angle</longflag>
      <label>Sharpest turn</label>
      <description>Stop at a turn of more than this in one step. Give a number from 1 to 90 (degrees).</description>
      <default>35.00</default>
      <constraints>
        <minimum>1.00</minimum>
        <maximum>90.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <string>
      <name>step</name>
      <longflag>step</longflag>
      <label>Step length</label>
      <description>Distance between a fiber's points. By default half the shortest side of a voxel. Give a number from 0.0001 to 100 (mm).</description>
    </string>
    <string>
      <name>min_length</name>
      <longflag>min_length</longflag>
      <label>Minimum length</label>
      <description>Drop shorter fibers. By default five times the shortest side of a voxel. Give a number from 0 to 10000 (mm).</description>
    </string>
    <string>
      <name>max_length</name>
      <longflag>max_length</longflag>
      <label>Maximum length</label>
      <description>Stop at this length. By default 1.5 times the diagonal of the box around the mask. Give a number from 0.001 to 10000 (mm).</description>
    </string>
    <image type="label">
      <name>include</name>
      <longflag>include</longflag>
      <label>Must pass through</label>
      <description>Keep only fibers that touch every label in this map.</description>
      <channel>input</channel>
    </image>
    <image type="label">
      <name>exclude</name>
      <longflag>exclude</longflag>
      <label>Must avoid</label>
      <description>Drop fibers that touch any label in this map.</description>
      <channel>input</channel>
    </image>
    <boolean>
      <name>point_tensors</name>
      <longflag>point_tensors</longflag>
      <label>Store tensors on fibers</label>
      <description>Store the tensor at each point of each fiber.</description>
      <default>false</default>
    </boolean>
  </parameters>
  <parameters advanced="true">
    <label>Measure and atlases</label>
    <description>Measure and atlases</description>
    <image type="label">
      <name>regions</name>
      <longflag>regions</longflag>
      <label>Regions</label>
      <description>Measure in each label or segment.</description>
      <channel>input</channel>
    </image>
    <image type="scalar">
      <name>template</name>
      <longflag>template</longflag>
      <label>Template FA</label>
      <description>An FA map in whose space the seeds and regions lie. They are carried onto the scan.</description>
      <channel>input</channel>
    </image>
    <file>
      <name>names</name>
      <longflag>names</longflag>
      <label>Label names</label>
      <description>A table or list of their names.</description>
      <channel>input</channel>
    </file>
    <geometry type="model">
      <name>inputFibers</name>
      <longflag>inputFibers</longflag>
      <label>Bundle</label>
      <description>Measure along these fibers.</description>
      <channel>input</channel>
    </geometry>
    <boolean>
      <name>measureFibers</name>
      <longflag>measureFibers</longflag>
      <label>Measure the output fibers</label>
      <description>Measure along the fibers tracked here.</description>
      <default>false</default>
    </boolean>
    <string-enumeration>
      <name>start</name>
      <longflag>start</longflag>
      <label>Profile starts at</label>
      <description>The end of a bundle at which its profile starts. By default the left, posterior or inferior.</description>
      <default>default</default>
      <element>default</element>
      <element>left</element>
      <element>posterior</element>
      <element>inferior</element>
      <element>right</element>
      <element>anterior</element>
      <element>superior</element>
    </string-enumeration>
    <table fileExtensions=".csv">
      <name>outputMeasurements</name>
      <longflag>outputMeasurements</longflag>
      <label>Table</label>
      <description>FA, MD, AD and RD, and the profile.</description>
      <channel>output</channel>
    </table>
    <image type="label">
      <name>outputRegions</name>
      <longflag>outputRegions</longflag>
      <label>Carried regions</label>
      <description>The regions, from the template's space.</description>
      <channel>output</channel>
    </image>
  </parameters>
  <parameters advanced="true">
    <label>Crossings</label>
    <description>Crossings</description>
    <boolean>
      <name>enhanceScan</name>
      <longflag>enhanceScan</longflag>
      <label>From the scan</label>
      <description>Deconvolve the scan in place of its tensors.</description>
      <default>false</default>
    </boolean>
    <file fileExtensions=".nrrd,.nii.gz">
      <name>outputPeaks</name>
      <longflag>outputPeaks</longflag>
      <label>Peaks</label>
      <description>Up to three fiber directions a voxel.</description>
      <channel>output</channel>
    </file>
    <image type="label">
      <name>outputFiberCount</name>
      <longflag>outputFiberCount</longflag>
      <label>Fiber count</label>
      <description>The number of peaks in each voxel.</description>
      <channel>output</channel>
    </image>
    <image type="tensor">
      <name>outputEnhancedTensors</name>
      <longflag>outputEnhancedTensors</longflag>
      <label>Enhanced DTI</label>
      <description>Tensors fitted to the field.</description>
      <channel>output</channel>
    </image>
    <geometry type="model">
      <name>outputGlyphs</name>
      <longflag>outputGlyphs</longflag>
      <label>Glyphs</label>
      <description>The field's glyphs.</description>
      <channel>output</channel>
    </geometry>
    <file fileExtensions=".nrrd">
      <name>outputOrientations</name>
      <longflag>outputOrientations</longflag>
      <label>Orientation field</label>
      <description>The enhanced field.</description>
      <channel>output</channel>
    </file>
    <file fileExtensions=".nii.gz">
      <name>outputHarmonics</name>
      <longflag>outputHarmonics</longflag>
      <label>Harmonics</label>
      <description>The field in MRtrix's harmonics.</description>
      <channel>output</channel>
    </file>
    <image type="label">
      <name>glyphRegion</name>
      <longflag>glyphRegion</longflag>
      <label>Glyph region</label>
      <description>By default the middle slice.</description>
      <channel>input</channel>
    </image>
    <string-enumeration>
      <name>enhance_method</name>
      <longflag>enhance_method</longflag>
      <label>Method</label>
      <description>perona-malik: Contour enhancement that stops at edges, such as those of the ventricles. linear: Linear contour enhancement.</description>
      <default>perona-malik</default>
      <element>perona-malik</element>
      <element>linear</element>
    </string-enumeration>
    <double>
      <name>enhance_strength</name>
      <longflag>enhance_strength</longflag>
      <label>Strength</label>
      <description>How much to regularize: 1 is the automatic choice, 0 changes nothing. Give a number from 0 to 10.</description>
      <default>1.00</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>10.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <boolean>
      <name>enhance_published</name>
      <longflag>enhance_published</longflag>
      <label>As published</label>
      <description>Run the paper's own model, values and scheme, as a baseline. Options given still hold.</description>
      <default>false</default>
    </boolean>
    <string-enumeration>
      <name>enhance_basis</name>
      <longflag>enhance_basis</longflag>
      <label>Basis</label>
      <description>The basis of an input of spherical harmonics: by default MRtrix3's. For DIPY's, give its basis_type, with -new added if legacy was False.</description>
      <default>default</default>
      <element>default</element>
      <element>mrtrix</element>
      <element>descoteaux07</element>
      <element>descoteaux07-new</element>
      <element>tournier07</element>
      <element>tournier07-new</element>
    </string-enumeration>
    <string>
      <name>enhance_tensor_noise</name>
      <longflag>enhance_tensor_noise</longflag>
      <label>Tensor noise level</label>
      <description>Standard deviation of the noise in a diagonal tensor component. Estimated if not given. Give a number from 0 to 0.01 (mm&#178;/s).</description>
    </string>
    <double>
      <name>enhance_d33</name>
      <longflag>enhance_d33</longflag>
      <label>Diffusion along (D33)</label>
      <description>Diffusion along each orientation. Give a number from 0 to 100 (voxels&#178;).</description>
      <default>1.00</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>100.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <double>
      <name>enhance_d11</name>
      <longflag>enhance_d11</longflag>
      <label>Diffusion across (D11)</label>
      <description>Diffusion across each orientation. Give a number from 0 to 100 (voxels&#178;).</description>
      <default>0.00</default>
      <constraints>
        <minimum>0.00</minimum>
        <maximum>100.00</maximum>
        <step>0.01</step>
      </constraints>
    </double>
    <string>
      <name>enhance_d44</name>
      <longflag>enhance_d44</longflag>
      <label>Angular diffusion (D44)</label>
      <description>Diffusion between orientations. By default 0.01; for tensors it grows with the noise. Give a number from 0 to 10 (radians&#178;).</description>
    </string>
    <string>
      <name>enhance_time</name>
      <longflag>enhance_time</longflag>
      <label>Duration</label>
      <description>How long the enhancement runs: by default 4 for tensors, else 1. Strength multiplies it. Give a number from 0 to 100.</description>
    </string>
    <string>
      <name>enhance_time_step</name>
      <longflag>enhance_time_step</longflag>
      <label>Time step</label>
      <description>The flow's step in time. By default it follows from the stability bound. Give a number from 0.0001 to 100.</description>
    </string>
    <string-enumeration>
      <name>enhance_orientations</name>
      <longflag>enhance_orientations</longflag>
      <label>Orientations</label>
      <description>How many orientations the field has: 162 by default.</description>
      <default>default</default>
      <element>default</element>
      <element>42</element>
      <element>162</element>
      <element>642</element>
    </string-enumeration>
    <string>
      <name>enhance_sharpening</name>
      <longflag>enhance_sharpening</longflag>
      <label>Sharpening</label>
      <description>The power to which lifted tensors are raised: 2 by default. Give a number from 1 to 8.</description>
    </string>
    <string>
      <name>enhance_contrast</name>
      <longflag>enhance_contrast</longflag>
      <label>Edge contrast (K)</label>
      <description>Perona and Malik's K: a change of the orientation field over one voxel that counts as an edge. Chosen from the data if not given. For perona-malik. Give a number from 1e-06 to 1e+15.</description>
    </string>
    <string>
      <name>enhance_least_contrast</name>
      <longflag>enhance_least_contrast</longflag>
      <label>Least edge contrast</label>
      <description>K where the tensor shows one fiber or none. By default it follows the noise, or equals contrast if that is given. For perona-malik. Give a number from 1e-06 to 1e+15.</description>
    </string>
    <string>
      <name>enhance_anchoring</name>
      <longflag>enhance_anchoring</longflag>
      <label>Anchoring to the data</label>
      <description>How far each voxel is moved back to its measured tensor after the flow, keeping the finer angular detail. By default 1, or 0 if contrast is given. For perona-malik. Give a number from 0 to 1.</description>
    </string>
  </parameters>
  <parameters advanced="true">
    <label>Texture</label>
    <description>Texture</description>
    <image type="scalar">
      <name>outputTexture</name>
      <longflag>outputTexture</longflag>
      <label>Texture</label>
      <description>The fiber texture in grey.</description>
      <channel>output</channel>
    </image>
    <image type="vector">
      <name>outputColorTexture</name>
      <longflag>outputColorTexture</longflag>
      <label>Colour texture</label>
      <description>The fiber texture in colour.</description>
      <channel>output</channel>
    </image>
    <boolean>
      <name>texture_published</name>
      <longflag>texture_published</longflag>
      <label>As published</label>
      <description>Run the paper's own model, values and scheme, as a baseline. Options given still hold.</description>
      <default>false</default>
    </boolean>
    <image type="label">
      <name>texture_region</name>
      <longflag>texture_region</longflag>
      <label>Region</label>
      <description>Draw the texture in this label map, not in a slab.</description>
      <channel>input</channel>
    </image>
    <string-enumeration>
      <name>texture_slab</name>
      <longflag>texture_slab</longflag>
      <label>Slab plane</label>
      <description>The plane of the slab. By default that of the slices, if they are thick, else axial.</description>
      <default>default</default>
      <element>default</element>
      <element>axial</element>
      <element>coronal</element>
      <element>sagittal</element>
    </string-enumeration>
    <string>
      <name>texture_slab_position</name>
      <longflag>texture_slab_position</longflag>
      <label>Slab position</label>
      <description>The S, A or R coordinate of the slab's middle. By default that of the mask's centre. Give a number from -10000 to 10000 (mm).</description>
    </string>
    <string>
      <name>texture_slab_thickness</name>
      <longflag>texture_slab_thickness</longflag>
      <label>Slab thickness</label>
      <description>The slab's thickness. By default three times the shortest side of a voxel. Give a number from 0.001 to 10000 (mm).</description>
    </string>
    <integer>
      <name>texture_scale</name>
      <longflag>texture_scale</longflag>
      <label>Magnification</label>
      <description>How many times finer the texture's grid is. Give a whole number from 1 to 20.</description>
      <default>5</default>
      <constraints>
        <minimum>1</minimum>
        <maximum>20</maximum>
        <step>1</step>
      </constraints>
    </integer>
    <integer>
      <name>texture_passes</name>
      <longflag>texture_passes</longflag>
      <label>Passes</label>
      <description>Steps of the texture's flow. More give longer strokes. Give a whole number from 0 to 1000.</description>
      <default>30</default>
    </integer>
    <integer>
      <name>texture_seed</name>
      <longflag>texture_seed</longflag>
      <label>Random seed</label>
      <description>Of the random numbers. Give a whole number from 0 to 2147483647.</description>
      <default>0</default>
    </integer>
  </parameters>
  <parameters advanced="true">
    <label>Files</label>
    <description>Files</description>
    <file>
      <name>inputDICOM</name>
      <longflag>inputDICOM</longflag>
      <label>DICOM folder</label>
      <description>Or a scan's folder, or a file in it.</description>
      <channel>input</channel>
    </file>
    <file>
      <name>bval</name>
      <longflag>bval</longflag>
      <label>b-values file</label>
      <description>The b-values of a NIfTI scan, if not in NAME.bval.</description>
      <channel>input</channel>
    </file>
    <file>
      <name>bvec</name>
      <longflag>bvec</longflag>
      <label>b-vectors file</label>
      <description>FSL b-vectors of a NIfTI scan, if not in NAME.bvec.</description>
      <channel>input</channel>
    </file>
    <file>
      <name>grad</name>
      <longflag>grad</longflag>
      <label>Gradient table file</label>
      <description>MRtrix's or DSI Studio's four-column gradient table.</description>
      <channel>input</channel>
    </file>
    <boolean>
      <name>length_encodes_b</name>
      <longflag>length_encodes_b</longflag>
      <label>Vector length encodes b</label>
      <description>Multiply each b-value by its vector's squared length.</description>
      <default>false</default>
    </boolean>
    <string>
      <name>max_b</name>
      <longflag>max_b</longflag>
      <label>Highest b-value</label>
      <description>Leave out the shells above this b-value. Give a number, 1 or more (s/mm&#178;).</description>
    </string>
    <string>
      <name>skip_volumes</name>
      <longflag>skip_volumes</longflag>
      <label>Leave out volumes</label>
      <description>Leave out these volumes of the file, counted from 1, such as 14 or 2-7,14.</description>
    </string>
    <string-enumeration>
      <name>fix_gradients</name>
      <longflag>fix_gradients</longflag>
      <label>Mend gradient table</label>
      <description>Flip or swap the gradient table's axes, as the gradient check suggests.</description>
      <default>default</default>
      <element>default</element>
      <element>flip-x</element>
      <element>flip-y</element>
      <element>flip-z</element>
      <element>swap-xy</element>
      <element>swap-xy-flip-x</element>
      <element>swap-xy-flip-y</element>
      <element>swap-xy-flip-z</element>
      <element>swap-xz</element>
      <element>swap-xz-flip-x</element>
      <element>swap-xz-flip-y</element>
      <element>swap-xz-flip-z</element>
      <element>swap-yz</element>
      <element>swap-yz-flip-x</element>
      <element>swap-yz-flip-y</element>
      <element>swap-yz-flip-z</element>
      <element>order-yzx</element>
      <element>order-yzx-flip-x</element>
      <element>order-yzx-flip-y</element>
      <element>order-yzx-flip-z</element>
      <element>order-zxy</element>
      <element>order-zxy-flip-x</element>
      <element>order-zxy-flip-y</element>
      <element>order-zxy-flip-z</element>
    </string-enumeration>
    <string>
      <name>series</name>
      <longflag>series</longflag>
      <label>DICOM series</label>
      <description>The number of the series to read from a DICOM folder, or several to join, such as 3,4.</description>
    </string>
    <string-enumeration>
      <name>layout</name>
      <longflag>layout</longflag>
      <label>Layout</label>
      <description>How a NIfTI file stores tensors.</description>
      <default>default</default>
      <element>default</element>
      <element>fsl</element>
      <element>mrtrix</element>
      <element>ants</element>
      <element>dipy</element>
    </string-enumeration>
    <string-enumeration>
      <name>tensor_unit</name>
      <longflag>tensor_unit</longflag>
      <label>Tensor unit</label>
      <description>The unit of a file's tensors, if it should not be told from their size.</description>
      <default>default</default>
      <element>default</element>
      <element>mm2/s</element>
      <element>um2/ms</element>
      <element>um2/s</element>
      <element>m2/s</element>
    </string-enumeration>
    <string-enumeration>
      <name>transform</name>
      <longflag>transform</longflag>
      <label>Transform</label>
      <description>Which of a NIfTI file's two transforms places it, if they disagree.</description>
      <default>default</default>
      <element>default</element>
      <element>sform</element>
      <element>qform</element>
    </string-enumeration>
    <boolean>
      <name>forAddData</name>
      <longflag>forAddData</longflag>
      <label>For Add Data</label>
      <description>Write tensor files that will be opened with Add Data. Leave it off for nodes.</description>
      <default>false</default>
    </boolean>
  </parameters>
</executable>
